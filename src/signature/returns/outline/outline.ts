// What a schema reads of a value, from the schema's own structure. Its JSON Schema will not do: there may be
// none, and it says "anything" of pipes, sets and wrappers that go on to read a model's fields.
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
  // A wrapper of the application's own keeps the vendor's name, and hides the structure.
  const isWrapped =
    describe !== inValibot &&
    Object.keys(schema).length <= 1 &&
    Object.getPrototypeOf(schema) === Object.prototype;
  if (!describe || isWrapped) return descriptionOf(schema);
  const outliner = new Outliner(describe);
  return { root: outliner.of(schema), helpers: outliner.helpers };
}
