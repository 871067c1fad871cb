import { isObject } from '../core/options.js';
import type { Schema } from '../core/schema.js';
import { HINT_PREFIX, type Side } from '../signature/dialects.js';
import { descriptionOf, resolveRef, type JsonSchema } from '../signature/json-schema.js';

export const SCHEMAS = '#/components/schemas/';

/** Keywords whose values are data, in which a `$ref` means nothing. */
const DATA_KEYWORDS = ['const', 'enum', 'default', 'examples', 'example'];
/** Keywords whose values map property names to schemas, so that their keys are not keywords. */
const MAPS = ['properties', 'patternProperties', 'dependentSchemas'];

/** A named or recursive schema inside a library's JSON Schema, which becomes a component. */
interface Definition {
  /** The name is empty if the library generated it. */
  name: string;
  body: JsonSchema;
}

interface Component {
  stem: string;
  isOutput: boolean;
  schema: JsonSchema;
  /** The `$ref` objects that point to this component. They are completed once all names are known. */
  references: JsonSchema[];
}

function definitionAt(schema: JsonSchema, root: JsonSchema): Definition | undefined {
  const { $ref } = schema;
  const body = $ref === undefined ? undefined : resolveRef($ref, root);
  if (!$ref || !body) return undefined;
  const name =
    typeof body.id === 'string'
      ? body.id
      : Object.entries(root.$defs ?? {}).find(([, other]) => other === body)?.[0];
  return { name: legalName(name ?? ''), body };
}

/** Matches the names that Valibot, Zod and ArkType generate for an unnamed recursive schema. */
const GENERATED_NAME = /^(\d+|__schema\d+|type)$/;

function legalName(name: string): string {
  return GENERATED_NAME.test(name)
    ? ''
    : name
        .normalize('NFKD')
        .replace(/\p{M}/gu, '')
        .split(/[^\w.-]+/)
        .filter(Boolean)
        .join('_');
}

/** Copies `schema`, replacing each reference and each nested named schema with what `refer` returns. */
function copy(
  schema: JsonSchema,
  root: JsonSchema,
  refer: (definition: Definition, siblings: JsonSchema) => JsonSchema,
  isBody = false,
): JsonSchema {
  // Valibot writes a named schema out wherever it is used.
  if (!isBody && typeof schema.id === 'string' && legalName(schema.id))
    return refer({ name: legalName(schema.id), body: schema }, {});
  const inner = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(inner) : isObject(value) ? copy(value, root, refer) : value;
  const definition = definitionAt(schema, root);
  const dropped = ['$schema', '$defs', definition && '$ref', isBody && 'id'];
  const entries = Object.entries(schema)
    .filter(([key]) => !dropped.includes(key) && !key.startsWith(HINT_PREFIX))
    .map(([key, value]) => {
      if (MAPS.includes(key))
        return [
          key,
          Object.fromEntries(Object.entries(value as object).map(([name, part]) => [name, inner(part)])),
        ];
      return [key, DATA_KEYWORDS.includes(key) ? value : inner(value)];
    });
  const own = Object.fromEntries(entries) as JsonSchema;
  return definition ? refer(definition, own) : own;
}

/** Returns a key that is equal for equal definitions, whichever JSON Schema they were found in. */
function fingerprint(first: Definition, root: JsonSchema): string {
  const textOf = ({ name, body }: Definition): string =>
    name + JSON.stringify({ ...body, $schema: undefined, $defs: undefined });
  const reached = [first];
  const indexes = new Map([[textOf(first), 0]]);
  const bodies: unknown[] = [];
  for (const { name, body } of reached) {
    const refer = (definition: Definition, siblings: JsonSchema): JsonSchema => {
      const text = textOf(definition);
      if (!indexes.has(text)) indexes.set(text, reached.push(definition) - 1);
      return { ...siblings, $ref: String(indexes.get(text)) };
    };
    bodies.push(name, copy(body, root, refer, true));
  }
  return JSON.stringify(bodies);
}

/** Collects `components.schemas`. A library's local `$ref`s would break in the document, so their targets move here. */
export class Components {
  readonly #byFingerprint = new Map<string, Component>();
  readonly #byBody = new Map<JsonSchema, Component>();

  /**
   * Returns the JSON Schema of `schema`, or a `part` of it, for the document. It is undefined if the library has
   * none.
   */
  embed(schema: Schema, side: Side, part?: JsonSchema): JsonSchema | undefined {
    const root = descriptionOf(schema, side)?.root;
    if (!root) return undefined;
    const refer = (definition: Definition, siblings: JsonSchema): JsonSchema => {
      const { name, body } = definition;
      let component = this.#byBody.get(body);
      if (!component) {
        const key = fingerprint(definition, root);
        const known = this.#byFingerprint.get(key);
        component = known ?? { stem: name || 'Schema', isOutput: false, schema: {}, references: [] };
        this.#byFingerprint.set(key, component);
        this.#byBody.set(body, component);
        // A known component is copied again, so that the components it refers to are flagged as output too.
        const copied = copy(body, root, refer, true);
        if (!known) component.schema = copied;
      }
      component.isOutput ||= side === 'output';
      const reference = { $ref: SCHEMAS, ...siblings };
      component.references.push(reference);
      return reference;
    };
    return copy(part ?? root, root, refer);
  }

  /** Gives each component a name that clashes with no other, nor with `fixed`, and completes the references to it. */
  finish(fixed: Record<string, JsonSchema>): Record<string, JsonSchema> {
    const all = [...this.#byFingerprint.values()];
    const outputs = all.filter(({ isOutput }) => isOutput);
    const schemas = new Map(Object.entries(fixed));
    for (const { stem, isOutput, schema, references } of [
      ...outputs,
      ...all.filter(({ isOutput }) => !isOutput),
    ]) {
      const wanted = !isOutput && outputs.some((output) => output.stem === stem) ? `${stem}Input` : stem;
      let name = wanted;
      for (let count = 2; schemas.has(name); count++) name = `${wanted}${count}`;
      schemas.set(name, schema);
      for (const reference of references) reference.$ref = SCHEMAS + name;
    }
    return Object.fromEntries(schemas);
  }
}
