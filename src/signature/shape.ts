import { isObject } from '../core/options.js';
import type { Schema } from '../core/schema.js';
import { branchesOf, jsonSchemaOf, type JsonSchema } from './json-schema.js';

/** What a JSON Schema asks for at one place in a value. Worked out on first use, as schemas may recurse. */
export class Shape {
  /** The JSON types asked for. `any` stands for a branch that names none. */
  readonly types = new Set<string>();
  readonly literals: unknown[] = [];
  /** Required by every branch that is an object. */
  readonly required: string[];
  /** Whether properties that the schema does not name are expected. */
  readonly isOpen: boolean;
  readonly #objects: JsonSchema[];
  readonly #arrays: JsonSchema[];
  readonly #root: JsonSchema;
  readonly #parts = new Map<string | number | undefined, Shape>();

  constructor(schemas: (JsonSchema | boolean | undefined)[], root: JsonSchema) {
    const branches = schemas.flatMap((schema) => branchesOf(schema, root));
    for (const branch of branches) {
      const literals = 'const' in branch ? [branch.const] : branch.enum;
      if (literals) this.literals.push(...literals);
      else for (const type of [branch.type ?? 'any'].flat()) this.types.add(type);
    }
    const ofType = (type: string): JsonSchema[] =>
      branches.filter((branch) => [branch.type].flat().includes(type));
    this.#root = root;
    this.#objects = ofType('object');
    this.#arrays = ofType('array');
    this.required = (this.#objects[0]?.required ?? []).filter((name) =>
      this.#objects.every(({ required }) => required?.includes(name)),
    );
    this.isOpen = this.#objects.some(
      ({ properties, additionalProperties, patternProperties }) =>
        !properties || additionalProperties || patternProperties,
    );
  }

  names(name: string): boolean {
    return this.#objects.some(({ properties }) => properties && Object.hasOwn(properties, name));
  }

  /** Whether any branch requires `name`. */
  mayRequire(name: string): boolean {
    return this.#objects.some(({ required }) => required?.includes(name));
  }

  property(name: string): Shape {
    // Unnamed properties share one entry, or a client could grow the cache without end.
    if (!this.names(name)) {
      return this.#part(undefined, () =>
        this.#objects.map(({ additionalProperties: rest }) => (isObject(rest) ? rest : true)),
      );
    }
    return this.#part(name, () =>
      this.#objects.map(({ properties = {} }) => Object.hasOwn(properties, name) && properties[name]),
    );
  }

  item(index: number): Shape {
    const key = this.#arrays.some(({ prefixItems }) => prefixItems?.[index]) ? index : -1;
    return this.#part(key, () => this.#arrays.map(({ prefixItems, items }) => prefixItems?.[index] ?? items));
  }

  #part(key: string | number | undefined, schemas: () => (JsonSchema | boolean | undefined)[]): Shape {
    let part = this.#parts.get(key);
    if (!part) this.#parts.set(key, (part = new Shape(schemas(), this.#root)));
    return part;
  }
}

const shapes = new WeakMap<JsonSchema, Shape>();

export function shapeOf(schema: Schema, side?: 'input' | 'output'): Shape | undefined {
  const root = jsonSchemaOf(schema, side);
  if (root && !shapes.has(root)) shapes.set(root, new Shape([root], root));
  return root && shapes.get(root);
}
