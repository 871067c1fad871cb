// The same schemas in each library, so that one set of tests covers all three.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import * as v from 'valibot';
import { z } from 'zod';

const isFree = async (name) => name !== 'taken';
const described = (schemas) =>
  Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, toStandardJsonSchema(schema)]));
const vInt = v.pipe(v.number(), v.integer());

/** ArkType has no async refinements of its own, so its users wrap a type as any Standard Schema allows. */
function withAsyncCheck(schema) {
  const validate = async (value) => {
    const result = schema['~standard'].validate(value);
    return result.issues || (await isFree(result.value.name))
      ? result
      : { issues: [{ message: 'Taken', path: ['name'] }] };
  };
  return { '~standard': { ...schema['~standard'], validate } };
}

export const LIBRARIES = {
  Zod: {
    int: z.int(),
    ints: z.array(z.int()),
    text: z.string(),
    headers: z.strictObject({ 'x-version': z.int(), 'x-tags': z.array(z.string()).optional() }),
    filter: z.object({
      page: z.int().default(1),
      'in-stock': z.boolean().optional(),
      tags: z.array(z.string()).optional(),
    }),
    form: z.object({
      code: z.string(),
      count: z.number(),
      agree: z.boolean(),
      sizes: z.array(z.int()),
      note: z.string().min(2).optional(),
      age: z.int().optional(),
      level: z.literal([1, 2]).optional(),
      address: z.object({ city: z.string(), zip: z.int() }).optional(),
      lines: z.array(z.object({ n: z.int() })).optional(),
    }),
    upload: z.object({ count: z.int(), file: z.file().max(5) }),
    user: z.object({ name: z.string().refine(isFree, 'Taken') }),
    shown: z.object({ id: z.int(), friends: z.array(z.object({ id: z.int() })) }),
  },
  Valibot: {
    ...described({
      int: vInt,
      ints: v.array(vInt),
      text: v.string(),
      headers: v.strictObject({ 'x-version': vInt, 'x-tags': v.optional(v.array(v.string())) }),
      filter: v.object({
        page: v.optional(vInt, 1),
        'in-stock': v.optional(v.boolean()),
        tags: v.optional(v.array(v.string())),
      }),
      form: v.object({
        code: v.string(),
        count: v.number(),
        agree: v.boolean(),
        sizes: v.array(vInt),
        note: v.optional(v.pipe(v.string(), v.minLength(2))),
        age: v.optional(vInt),
        level: v.optional(v.picklist([1, 2])),
        address: v.optional(v.object({ city: v.string(), zip: vInt })),
        lines: v.optional(v.array(v.object({ n: vInt }))),
      }),
      upload: v.object({ count: vInt, file: v.pipe(v.file(), v.maxSize(5)) }),
      shown: v.object({ id: vInt, friends: v.array(v.object({ id: vInt })) }),
    }),
    user: v.objectAsync({ name: v.pipeAsync(v.string(), v.checkAsync(isFree, 'Taken')) }),
  },
  ArkType: {
    int: type('number.integer'),
    ints: type('number.integer[]'),
    text: type('string'),
    headers: type({ 'x-version': 'number.integer', 'x-tags?': 'string[]' }),
    filter: type({ page: 'number.integer = 1', 'in-stock?': 'boolean', 'tags?': 'string[]' }),
    form: type({
      code: 'string',
      count: 'number',
      agree: 'boolean',
      sizes: 'number.integer[]',
      'note?': 'string >= 2',
      'age?': 'number.integer',
      'level?': '1 | 2',
      'address?': { city: 'string', zip: 'number.integer' },
      'lines?': type({ n: 'number.integer' }).array(),
    }),
    upload: type({ count: 'number.integer', file: type('File').narrow((file) => file.size <= 5) }),
    user: withAsyncCheck(type({ name: 'string' })),
    shown: type({ id: 'number.integer', friends: type({ id: 'number.integer' }).array() }),
  },
};
