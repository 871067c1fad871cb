// In an array of numbers, dates or choices, one blank at either end is dropped, because it may come from a hidden
// input. The blank stays if dropping it would misalign another array of the same length, as in a table's columns.
// Arrays of strings keep their blanks.
import { isObject } from '../core/options.js';
import type { Schema } from '../core/schema.js';
import { Branch, kindsAllowedBy, type Kind } from './branch.js';
import type { Helper, Side } from './dialects.js';
import { descriptionOf, resolveRef, type Description, type JsonSchema } from './json-schema.js';

/** What a schema allows at one position in a value. Nested shapes are built on first use, as schemas may recurse. */
export class Shape {
  readonly objects: Branch[];
  readonly arrays: Branch[];
  /** The properties that any branch names. */
  readonly names: ReadonlySet<string>;
  /** The properties that every object branch requires. */
  readonly required: string[];
  /** Whether properties that no branch names are expected. */
  readonly isOpen: boolean;
  /** Whether the schema accepts free text, rather than only a few fixed strings. */
  readonly takesText: boolean;
  /** Whether the schema says nothing of the value's structure, as for `unknown` or an instance of a class. */
  readonly isOpaque: boolean;
  readonly isOnlyObject: boolean;
  readonly preprocess: Helper | undefined;
  readonly #kinds: ReadonlySet<Kind>;
  readonly #prefixLength: number;
  readonly #hasNamePatterns: boolean;
  readonly #properties = new Map<string | undefined, Shape>();
  readonly #items: Shape[] = [];

  constructor(
    readonly branches: readonly Branch[],
    readonly family: Family,
  ) {
    this.#kinds = new Set(branches.map(({ kind }) => kind));
    this.objects = branches.filter(({ kind }) => kind === 'object');
    this.arrays = branches.filter(({ kind }) => kind === 'array');
    this.names = new Set(this.objects.flatMap(({ names }) => [...names]));
    this.required = (this.objects[0]?.required ?? []).filter((name) =>
      this.objects.every(({ required }) => required.includes(name)),
    );
    this.#hasNamePatterns = this.objects.some(({ namePatterns }) => namePatterns.length > 0);
    this.isOpen = this.#hasNamePatterns || this.objects.some(({ isOpen }) => isOpen);
    this.takesText = this.has('any') || branches.some(({ kind, literals }) => kind === 'string' && !literals);
    this.isOpaque = branches.every(
      ({ kind, coerces, preprocess }) => kind === 'null' || (kind === 'any' && !coerces && !preprocess),
    );
    this.preprocess = branches.find(({ preprocess }) => preprocess)?.preprocess;
    this.isOnlyObject = !this.preprocess && branches.length > 0 && this.objects.length === branches.length;
    this.#prefixLength = Math.max(0, ...this.arrays.map(({ prefixLength }) => prefixLength));
  }

  has(kind: Kind | undefined): boolean {
    return this.#kinds.has(kind as Kind);
  }

  /** Whether any branch requires `name`. */
  mayRequire(name: string): boolean {
    return this.objects.some(({ required }) => required.includes(name));
  }

  property(name: string): Shape {
    const isNamed = this.names.has(name);
    const key = isNamed ? name : undefined;
    const known = this.#properties.get(key);
    if (known) return known;
    const holders = isNamed ? this.objects.filter(({ names }) => names.has(name)) : this.objects;
    const shape = this.family.shapeOf(holders.flatMap((branch) => branch.property(name).branches));
    if (isNamed || !this.#hasNamePatterns) this.#properties.set(key, shape);
    return shape;
  }

  item(index: number): Shape {
    const key = Math.min(index, this.#prefixLength);
    return (this.#items[key] ??= this.family.shapeOf(this.arrays.flatMap((one) => one.item(key).branches)));
  }
}

type Conjunction = JsonSchema[];

/** Builds and caches all the shapes and branches of one schema, so that their number is bounded whatever is sent. */
export class Family {
  readonly helpers: readonly Helper[];
  /** Whether any part of the schema expects a Date or a bigint, which JSON cannot hold. */
  readonly needsReviving: boolean;
  readonly #root: JsonSchema;
  readonly #ids = new Map<object, number>();
  readonly #branches = new Map<string, Branch>();
  readonly #shapes = new Map<string, Shape>();

  constructor({ root, helpers }: Description) {
    this.#root = root;
    this.helpers = helpers;
    this.needsReviving = asksToRevive(root);
  }

  /** Returns the shape of a value that must satisfy every one of `schemas`. */
  shapeFor(schemas: readonly (JsonSchema | boolean | undefined)[]): Shape {
    const alternatives = combine(schemas.map((schema) => this.#expand(schema, [])));
    return this.shapeOf(
      alternatives.flatMap((parts) => kindsAllowedBy(parts).map((kind) => this.#branchOf(kind, parts))),
    );
  }

  shapeOf(given: readonly Branch[]): Shape {
    const branches = [...new Set(given)];
    const key = this.#keyOf(branches);
    let shape = this.#shapes.get(key);
    if (!shape) this.#shapes.set(key, (shape = new Shape(branches, this)));
    return shape;
  }

  #branchOf(kind: Kind, parts: Conjunction): Branch {
    const key = `${kind} ${this.#keyOf(parts)}`;
    let branch = this.#branches.get(key);
    if (!branch) this.#branches.set(key, (branch = new Branch(kind, parts, this)));
    return branch;
  }

  /** Returns one key for the same members in any order. */
  #keyOf(members: readonly object[]): string {
    for (const member of members) if (!this.#ids.has(member)) this.#ids.set(member, this.#ids.size);
    const ids = members.map((member) => this.#ids.get(member));
    return ids.sort().join();
  }

  /** Expands references and unions into a list of alternatives, each a list of schemas that must all hold. */
  #expand(schema: JsonSchema | boolean | undefined, outer: JsonSchema[]): Conjunction[] {
    if (!isObject(schema)) return schema === false ? [] : [[]];
    if (outer.includes(schema)) return [];
    const expand = (part: JsonSchema | undefined): Conjunction[] => this.#expand(part, [...outer, schema]);
    const { $ref, anyOf, oneOf, allOf = [], $schema, $defs, ...own } = schema;
    return combine([
      [Object.keys(own).length > 0 ? [schema] : []],
      ...($ref ? [expand(resolveRef($ref, this.#root))] : []),
      ...[anyOf, oneOf].flatMap((union) => (union ? [union.flatMap(expand)] : [])),
      ...allOf.map(expand),
    ]);
  }
}

/** Returns the Cartesian product: every combination of one alternative from each list. */
function combine(lists: Conjunction[][]): Conjunction[] {
  return lists.reduce(
    (products, list) =>
      products.flatMap((product) => list.map((parts) => [...new Set([...product, ...parts])])),
    [[]],
  );
}

function asksToRevive(value: unknown, seen = new Set<unknown>()): boolean {
  if (typeof value !== 'object' || value === null || seen.has(value)) return false;
  const kind = (value as JsonSchema)['x-pecan-kind'];
  return (
    kind === 'date' ||
    kind === 'bigint' ||
    Object.values(value).some((part) => asksToRevive(part, seen.add(value)))
  );
}

const shapes = new WeakMap<Description, Shape>();

export function shapeOf(schema: Schema, side?: Side): Shape | undefined {
  return shapeDescribedBy(descriptionOf(schema, side));
}

export function shapeDescribedBy(description: Description | undefined): Shape | undefined {
  if (description && !shapes.has(description))
    shapes.set(description, new Family(description).shapeFor([description.root]));
  return description && shapes.get(description);
}
