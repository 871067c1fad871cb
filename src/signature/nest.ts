import { httpError } from '../core/http-errors.js';
import { quote } from '../core/text.js';
import { emptyFields, MAX_NESTING } from '../request/form.js';
import type { Shape } from './shape.js';

type Tree = Record<string, unknown>;

const MAX_GROUP_NAME = 200;

/** Splits a field name into keys: `a[b][]` gives `a` and `b`. A name with stray brackets is one key. */
function splitBrackets(given: string): string[] {
  // ASP.NET and Spring write `lines[0][n]` as `lines[0].n`, so that is accepted too.
  const name = given.replace(/\]\.([^[\]]+)/g, '][$1]');
  const start = name.indexOf('[');
  if (start <= 0 || !name.endsWith(']')) return [given];
  const inner = name.slice(start + 1, -1).split('][');
  if (inner.at(-1) === '') inner.pop();
  return inner.some((key) => key === '' || /[[\]]/.test(key)) ? [given] : [name.slice(0, start), ...inner];
}

/** Whether `rest`, such as `.city` or `-0`, could name a property or an item of a value of this shape. */
function opens(shape: Shape, rest: string): boolean {
  return (
    (shape.has('object') && rest.startsWith('.')) || (shape.has('array') && /^[.-]\d+($|[.-])/.test(rest))
  );
}

/** Finds the end of the first key in `address.city` or `colors-0`, if `shape` has such an object or list. */
function endOfFirstKey(key: string, shape: Shape): number | undefined {
  if (shape.names.has(key)) return undefined;
  const index = shape.has('array') && /^\d{1,9}(?=\..|-\d)/.exec(key);
  if (index) return index[0].length;
  // Only the start of the name is searched, since each attempt takes time in proportion to its length.
  for (const { index: end } of key.slice(0, MAX_GROUP_NAME).matchAll(/\.(?=.)|-(?=\d+(?:$|[.-]))/g)) {
    const name = key.slice(0, end);
    const inner = shape.property(name);
    if (shape.names.has(name) && opens(inner, key.slice(end))) return end;
  }
  return undefined;
}

/** The schema would drop a `key` that it does not know, though it was clearly meant for the declared `name`. */
function refuseIfUnder(name: string, shape: Shape, key: string, field: string): void {
  const rest = key.startsWith(name) ? key.slice(name.length) : '';
  // Beside a field without parts, `tags.mode` or an image button's `go.x` is a name of its own.
  const hasParts =
    shape.has('object') ||
    (shape.has('array') && (shape.item(0).has('object') || shape.item(0).has('array')));
  const isItem = shape.has('array') && /^[.-]\d+\[/.test(rest);
  if (rest.startsWith('[') || isItem || (rest.startsWith('.') && hasParts)) throw unreadable(field, name);
}

function unreadable(field: string, group: string): Error {
  const advice = field.includes('[]')
    ? `Number the rows, as ${group}[0][key].`
    : `Write a part as ${group}[key], or an item as ${group}[0].`;
  return httpError(400, `The field ${quote(field)} names no part of ${quote(group)}. ${advice}`);
}

/** Splits keys such as `address.city` further, wherever the schema has a nested object or list of that name. `root` is the shape of `group`, or else of the whole form. */
function splitGroups(keys: string[], root: Shape, field: string, group?: string): string[] {
  const split: string[] = [];
  let shape = root;
  const add = (key: string): void => {
    if (!shape.isOpen && !shape.names.has(key)) {
      for (const name of shape.names) refuseIfUnder(name, shape.property(name), key, field);
      const outer = group ?? split[0];
      if (outer && shape.has('object') && /^$|^\.|[[\]]/.test(key)) throw unreadable(field, outer);
    }
    shape = shape.has('array') && /^\d+$/.test(key) ? shape.item(Number(key)) : shape.property(key);
    split.push(key);
  };
  for (let key of keys) {
    for (let end; split.length <= MAX_NESTING && (end = endOfFirstKey(key, shape)); key = key.slice(end + 1))
      add(key.slice(0, end));
    add(key);
  }
  return split;
}

/** Turns `address[city]` into `{ address: { city } }`. */
export function nest(fields: Tree, shape: Shape): Tree {
  return build(fields, (name) =>
    shape.names.has(name) ? [name] : splitGroups(splitBrackets(name), shape, name),
  );
}

/** Builds the one value called `group` from fields such as `group[city]`, `group.city` or `group-0`, but for the `others`. */
export function nestOne(fields: Tree, group: string, shape: Shape, others: string[]): unknown {
  return build(fields, (name) => {
    if (!name.startsWith(group) || (name !== group && others.includes(name))) return [];
    if (name === group) return [group];
    const [first = '', ...inner] = splitBrackets(name);
    if (!first.startsWith(group)) return [];
    const rest = first.slice(group.length);
    if (opens(shape, rest)) inner.unshift(rest.slice(1));
    else if (rest !== '') return (refuseIfUnder(group, shape, first, name), []);
    return [group, ...splitGroups(inner, shape, name, group)];
  })[group];
}

/** Builds the nested value. qs would merge clashing names and flatten what is too deep, where both must be refused. */
function build(fields: Tree, keysOf: (name: string) => string[]): Tree {
  const root: Tree = emptyFields();
  const made = new Set<unknown>();
  for (const [name, value] of Object.entries(fields)) {
    const keys = keysOf(name);
    if (keys.length === 0) continue;
    if (keys.length > MAX_NESTING)
      throw httpError(400, `The field ${quote(name)} nests more than ${MAX_NESTING} levels deep.`);
    const clash = (): Error =>
      httpError(400, `The field ${quote(name)} clashes with another: a name is either a value or a group.`);
    const last = keys.pop() as string;
    let group = root;
    for (const key of keys) {
      if (group[key] === undefined) made.add((group[key] = emptyFields()));
      else if (!made.has(group[key])) throw clash();
      group = group[key] as Tree;
    }
    if (made.has(group[last])) throw clash();
    group[last] = group[last] === undefined ? value : [group[last], value].flat();
  }
  return root;
}
