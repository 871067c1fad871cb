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
  readonly #family: Family;
  readonly #parts = new Map<string | number | undefined, Shape>();

  constructor(branches: readonly JsonSchema[], family: Family) {
    for (const branch of branches) {
      const literals = 'const' in branch ? [branch.const] : branch.enum;
      if (literals) this.literals.push(...literals);
      else for (const type of [branch.type ?? 'any'].flat()) this.types.add(type);
    }
    const ofType = (type: string): JsonSchema[] =>
      branches.filter((branch) => [branch.type].flat().includes(type));
    this.#family = family;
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

  sharesObjectWith(other: Shape): boolean {
    return this.#objects.some((object) => other.#objects.includes(object));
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
    if (!part) this.#parts.set(key, (part = this.#family.shapeFor(schemas())));
    return part;
  }
}

/** One schema's shapes. Places that allow the same branches share one, so no input can make them more. */
class Family {
  readonly #ids = new Map<JsonSchema, number>();
  readonly #shapes = new Map<string, Shape>();

  constructor(readonly root: JsonSchema) {}

  shapeFor(schemas: (JsonSchema | boolean | undefined)[]): Shape {
    const branches = branchesOf(schemas, this.root);
    for (const branch of branches) if (!this.#ids.has(branch)) this.#ids.set(branch, this.#ids.size);
    const key = branches
      .map((branch) => this.#ids.get(branch))
      .sort()
      .join();
    let shape = this.#shapes.get(key);
    if (!shape) this.#shapes.set(key, (shape = new Shape(branches, this)));
    return shape;
  }
}

const shapes = new WeakMap<JsonSchema, Shape>();

export function shapeOf(schema: Schema, side?: 'input' | 'output'): Shape | undefined {
  const root = jsonSchemaOf(schema, side);
  if (root && !shapes.has(root)) shapes.set(root, new Family(root).shapeFor([root]));
  return root && shapes.get(root);
}
