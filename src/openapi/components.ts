import type { Schema } from '../core/schema.js';
import { HINT_PREFIX } from '../signature/dialects.js';
import { descriptionOf, type JsonSchema } from '../signature/json-schema.js';

const PROBLEM: JsonSchema = {
  type: 'object',
  required: ['type', 'title', 'status'],
  properties: {
    type: { type: 'string' },
    title: { type: 'string' },
    status: { type: 'integer' },
    detail: { type: 'string' },
    omitted: { type: 'integer' },
    errors: {
      type: 'array',
      items: {
        type: 'object',
        required: ['in', 'path', 'message'],
        properties: {
          in: { enum: ['path', 'query', 'body'] },
          path: { type: 'array', items: { type: ['string', 'integer'] } },
          message: { type: 'string' },
        },
      },
    },
  },
};

/** Keywords whose values are data, in which a `$ref` means nothing. */
const DATA_KEYWORDS = ['const', 'enum', 'default', 'examples'];

/** The document's shared schemas. A library's local references mean nothing once its schema is embedded. */
export class Components {
  readonly schemas: Record<string, JsonSchema> = { Problem: PROBLEM };
  /** By the text of a definition together with all that it may refer to. */
  readonly #names = new Map<string, string>();

  /** `schema` as the document can hold it, or undefined if its library gives no JSON Schema. */
  embed(schema: Schema, side: 'input' | 'output'): JsonSchema | undefined {
    const source = descriptionOf(schema, side)?.root;
    if (!source) return undefined;
    const { $schema, $defs, ...root } = source;
    const definitions = ($defs ?? {}) as Record<string, JsonSchema>;

    const hoist = (ref: string): string => {
      const key = decodeURIComponent(ref.slice('#/$defs/'.length));
      const definition = ref === '#' ? root : definitions[key];
      if (!definition) return ref;
      const text = JSON.stringify(definition);
      const identity = `${key} ${text} ${text.includes('"$ref"') ? JSON.stringify(source) : ''}`;
      if (!this.#names.has(identity)) {
        const name = this.#reserve(key);
        this.#names.set(identity, name);
        this.schemas[name] = rewrite(definition) as JsonSchema;
      }
      return `#/components/schemas/${this.#names.get(identity)}`;
    };
    const rewrite = (value: unknown, parentKey = ''): unknown => {
      if (typeof value !== 'object' || value === null) return value;
      if (Array.isArray(value)) return value.map((item) => rewrite(item));
      const isKeywords = parentKey !== 'properties';
      const entries = Object.entries(value)
        .filter(([key]) => !isKeywords || !key.startsWith(HINT_PREFIX))
        .map(([key, item]) => {
          if (isKeywords && key === '$ref') return [key, hoist(item as string)];
          return [
            key,
            isKeywords && DATA_KEYWORDS.includes(key) ? item : rewrite(item, isKeywords ? key : ''),
          ];
        });
      return Object.fromEntries(entries);
    };
    return rewrite(root) as JsonSchema;
  }

  /** What `schema` stands for, when it is only a reference. */
  resolve(schema: JsonSchema): JsonSchema {
    return this.schemas[schema.$ref?.split('/').at(-1) ?? ''] ?? schema;
  }

  #reserve(key: string): string {
    const stem = /^[a-z][\w.-]*$/i.test(key) ? key : 'Schema';
    let name = stem;
    for (let count = 2; name in this.schemas; count++) name = `${stem}${count}`;
    this.schemas[name] = {};
    return name;
  }
}
