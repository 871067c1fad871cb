// The parts of OpenAPI 3.1 that are generated or commonly added.
import type { SecurityScheme } from '../controllers/identity.js';

interface Extensible {
  // `any`, so that the rest of the specification can be read and written without casts.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  [field: string]: any;
}

export interface OpenApiInfo extends Extensible {
  title: string;
  version: string;
  summary?: string;
  description?: string;
  termsOfService?: string;
  contact?: { name?: string; url?: string; email?: string };
  license?: { name: string; identifier?: string; url?: string };
}

export interface OpenApiServer extends Extensible {
  url: string;
  description?: string;
}

export interface OpenApiTag extends Extensible {
  name: string;
  description?: string;
}

export interface OpenApiParameter extends Extensible {
  name?: string;
  in?: string;
  required?: boolean;
  schema?: Extensible;
}

export type OpenApiContent = Record<string, { schema?: Extensible } & Extensible>;

export interface OpenApiResponse extends Extensible {
  $ref?: string;
  description?: string;
  content?: OpenApiContent;
}

export interface OpenApiOperation extends Extensible {
  operationId?: string;
  summary?: string;
  description?: string;
  tags?: string[];
  deprecated?: boolean;
  parameters?: OpenApiParameter[];
  requestBody?: { required?: boolean; content?: OpenApiContent } & Extensible;
  responses?: Record<string, OpenApiResponse>;
  security?: Record<string, string[]>[];
}

/** Something that the document leaves out, and why. */
export interface Undescribed {
  path?: string;
  handler: string;
  reason: string;
}

export interface OpenApiDocument {
  openapi: string;
  info: OpenApiInfo;
  servers?: OpenApiServer[];
  tags?: OpenApiTag[];
  security?: Record<string, string[]>[];
  paths: Record<string, Record<string, OpenApiOperation>>;
  components: {
    schemas: Record<string, Extensible>;
    responses: Record<string, OpenApiResponse>;
    securitySchemes?: Record<string, SecurityScheme | Extensible>;
  };
  'x-pecan-undescribed': Undescribed[];
}
