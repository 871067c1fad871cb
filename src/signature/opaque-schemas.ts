import type { Schema } from '../core/schema.js';
import type { Warning } from '../core/warnings.js';

const REMEDIES: Record<string, string | undefined> = {
  zod: "Use Zod 4.2 or later, from 'zod' and not from 'zod/mini' or 'zod/v3'.",
  valibot: "Wrap each in toStandardJsonSchema, from '@valibot/to-json-schema'.",
  arktype: 'Use ArkType 2.1.28 or later.',
};

/** Warns of input schemas that could give a JSON Schema, and do not. All of one library have the same message. */
export function opaqueSchemasAmong(schemas: (Schema | false | undefined)[]): Warning[] {
  return schemas.flatMap((schema) => {
    if (!schema || 'jsonSchema' in schema['~standard']) return [];
    const { vendor } = schema['~standard'];
    const isZod3 = vendor === 'zod' && !('_zod' in schema);
    const message = `Schemas from ${vendor} give no JSON Schema. So a number in a path, a query or a form reaches them as text and is a 400, and OpenAPI cannot describe them. ${REMEDIES[vendor]}${isZod3 ? ' In Zod 3, an async refinement that rejects also ends the process.' : ''}`;
    return REMEDIES[vendor] ? { code: 'PECAN_OPAQUE_SCHEMA', message } : [];
  });
}
