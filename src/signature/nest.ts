import { httpError } from '../core/http-errors.js';
import { quote } from '../core/text.js';
import { emptyFields, MAX_NESTING } from '../request/form.js';
import type { Shape } from './shape.js';

type Tree = Record<string, unknown>;

/** `a[b][]` gives a and b. A name with stray brackets is one key. */
function keysOf(name: string): string[] {
  const start = name.indexOf('[');
  if (start <= 0 || !name.endsWith(']')) return [name];
  const inner = name.slice(start + 1, -1).split('][');
  if (inner.at(-1) === '') inner.pop();
  return inner.some((key) => key === '' || /[[\]]/.test(key)) ? [name] : [name.slice(0, start), ...inner];
}

/**
 * Turns `address[city]` into `{ address: { city } }`. qs is not used: it merges clashing names and
 * flattens what is too deep, where both must be refused.
 */
export function nest(fields: Tree, shape: Shape): Tree {
  const root: Tree = emptyFields();
  const made = new Set<unknown>();
  for (const [name, value] of Object.entries(fields)) {
    const keys = shape.names(name) ? [name] : keysOf(name);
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
