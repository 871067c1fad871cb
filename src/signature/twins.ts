// A form may have a hidden, blank twin before or after a group of boxes, so that the group's name is always sent.
import { fromText } from './scalars.js';
import type { Shape } from './shape.js';

/** Returns the place of a blank at either end of `sent`, if the list's items have no value for a blank. */
export function twinIn(sent: unknown[], shape: Shape): number | undefined {
  const isTuple = shape.arrays.some(({ prefixLength }) => prefixLength > 0);
  const at = [0, sent.length - 1].find((end) => sent[end] === '');
  return at !== undefined && !isTuple && fromText('', shape.item(0)) === undefined ? at : undefined;
}

/** Lists of one length may be the columns of a table. Returns the lengths at which dropping twins would shift its rows. */
export function columnLengths(fields: [sent: unknown, shape: Shape | undefined][]): number[] {
  const lists = fields.flatMap(([sent, shape]) =>
    Array.isArray(sent) && shape?.has('array') ? { length: sent.length, twin: twinIn(sent, shape) } : [],
  );
  return lists
    .filter((one) => lists.some(({ length, twin }) => length === one.length && twin !== one.twin))
    .map(({ length }) => length);
}
