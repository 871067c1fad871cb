// An outline says which parts of a value a schema reads, and is built from the library's internals. Its JSON Schema
// will not do: there may be none, and it says "anything" of pipes, sets and wrappers that read a model's fields.
import type { Schema } from '../../../core/schema.js';
import { descriptionOf, type Description } from '../../json-schema.js';
import { Outliner } from './outliner.js';
import { inValibot } from './valibot.js';
import { inYup } from './yup.js';
import { inZod } from './zod.js';

const DESCRIBERS = new Map<string, Outliner['describe']>([
  ['zod', inZod],
  ['valibot', inValibot],
  ['yup', inYup],
]);

export function outlineOf(schema: Schema): Description | undefined {
  const describe = DESCRIBERS.get(schema['~standard'].vendor);
  // An application's own wrapper around a schema keeps the vendor's name, but hides the internals.
  const isWrapped =
    describe !== inValibot &&
    Object.keys(schema).length <= 1 &&
    Object.getPrototypeOf(schema) === Object.prototype;
  if (!describe || isWrapped) return descriptionOf(schema);
  const outliner = new Outliner(describe);
  return { root: outliner.of(schema), helpers: outliner.helpers };
}
