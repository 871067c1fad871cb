import type { Helper, Node } from '../../dialects.js';
import type { JsonSchema } from '../../json-schema.js';

const MAX_PARTS = 5000;
const MAX_DEPTH = 100;

export const UNSEEN: JsonSchema = { 'x-pecan-kind': 'unseen' };
export const COERCED: JsonSchema = { 'x-pecan-coerces': true };
export const SCALARS: Record<string, JsonSchema | undefined> = {
  string: { type: 'string' },
  number: { type: 'number' },
  boolean: { type: 'boolean' },
  null: { type: 'null' },
  undefined: { type: 'null' },
  date: { 'x-pecan-kind': 'date' },
  bigint: { 'x-pecan-kind': 'bigint' },
  any: {},
  unknown: {},
};

/** Builds a JSON Schema of what a library's schema reads. `describe` translates one node of that library. */
export class Outliner {
  readonly helpers: Helper[] = [];
  readonly #done = new Map<Node, JsonSchema>();
  #depth = 0;

  constructor(readonly describe: (node: Node, outliner: Outliner) => JsonSchema) {}

  /** Outlines `node`. A recursive schema gives a cyclic outline, and one that is rebuilt at each level is cut off. */
  readonly of = (node: Node): JsonSchema => {
    const known = this.#done.get(node);
    if (known || this.#done.size > MAX_PARTS || this.#depth > MAX_DEPTH) return known ?? UNSEEN;
    const outline: JsonSchema = {};
    this.#done.set(node, outline);
    this.#depth++;
    try {
      return Object.assign(outline, this.describe(node, this));
    } catch {
      return Object.assign(outline, UNSEEN);
    } finally {
      this.#depth--;
    }
  };

  object(fields: Record<string, Node>, rest?: Node): JsonSchema {
    const properties = Object.fromEntries(
      Object.entries(fields).map(([name, field]) => [name, this.of(field)]),
    );
    return { type: 'object', properties, additionalProperties: rest ? this.of(rest) : false };
  }

  list(prefix: Node[], rest: Node): JsonSchema {
    return { type: 'array', prefixItems: prefix.map(this.of), items: rest ? this.of(rest) : true };
  }

  collection(kind: 'set' | 'map', member: Node): JsonSchema {
    return { 'x-pecan-kind': kind, items: this.of(member) };
  }

  tested(test: Helper): JsonSchema {
    return { 'x-pecan-tests': [this.helpers.push(test) - 1] };
  }

  preprocessed(preprocess: Helper, inner: Node): JsonSchema {
    return { 'x-pecan-preprocess': this.helpers.push(preprocess) - 1, allOf: [this.of(inner)] };
  }
}
