// The parts of OpenAPI 3.1 that are generated or commonly added.
import type { SecurityScheme } from '../controllers/identity.js';

interface Extensible {
  // It is `any` so that the rest of the specification can be read and written without casts.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  [field: string]: any;
}

/** The Info Object, which holds metadata about the API. */
export interface OpenApiInfo extends Extensible {
  title: string;
  version: string;
  summary?: string;
  description?: string;
  termsOfService?: string;
  contact?: { name?: string; url?: string; email?: string };
  license?: { name: string; identifier?: string; url?: string };
}

/** The Server Object, which gives a base URL of the API. */
export interface OpenApiServer extends Extensible {
  url: string;
  description?: string;
}

/** The Tag Object, which describes a group of operations. */
export interface OpenApiTag extends Extensible {
  name: string;
  description?: string;
}

/** The Parameter Object, which describes one path, query or header parameter. */
export interface OpenApiParameter extends Extensible {
  name?: string;
  in?: string;
  required?: boolean;
  schema?: Extensible;
}

/** The schema of a request or response body, by media type. */
type OpenApiContent = Record<string, { schema?: Extensible } & Extensible>;

/** The Response Object for one status, or a reference to a shared one. */
export interface OpenApiResponse extends Extensible {
  $ref?: string;
  description?: string;
  content?: OpenApiContent;
}

/** The Operation Object, which describes one HTTP method on one path. */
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

/** The OpenAPI 3.1 document that `openApi` returns. */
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
