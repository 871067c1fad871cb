// Random schemas as plain outlines, each of which can be built in three libraries and can give valid values.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import fc from 'fast-check';
import * as v from 'valibot';
import { z } from 'zod';

const vInt = v.pipe(v.number(), v.integer());
const DATES = { min: new Date('1000-01-01'), max: new Date('9999-01-01'), noInvalidDate: true };
const LOOKALIKES = fc.constantFrom('007', 'true', 'null', '{"a":1}', '[1]', '2030-01-31', ' a&b=c ');

/** Each is its schema in Zod, Valibot and ArkType, and its values. A blank text is left out, since it means absent. */
const SCALARS = {
  text: [
    z.string(),
    v.string(),
    'string',
    fc.oneof(LOOKALIKES, fc.string({ minLength: 1, unit: 'grapheme' })),
  ],
  int: [z.int(), vInt, 'number.integer', fc.maxSafeInteger()],
  number: [
    z.number(),
    v.number(),
    'number',
    fc.double({ min: -1e15, max: 1e15, noNaN: true }).map((n) => n + 0),
  ],
  boolean: [z.boolean(), v.boolean(), 'boolean', fc.boolean()],
  date: [z.date(), v.date(), 'Date', fc.date(DATES)],
  bigint: [z.bigint(), v.bigint(), 'bigint', fc.bigInt()],
  word: [
    z.literal(['on', '1', 2]),
    v.picklist(['on', '1', 2]),
    "'on' | '1' | 2",
    fc.constantFrom('on', '1', 2),
  ],
  id: [
    z.union([z.uuid(), z.int()]),
    v.union([v.pipe(v.string(), v.uuid()), vInt]),
    'string.uuid | number.integer',
    fc.oneof(fc.uuid({ version: 4 }), fc.nat()),
  ],
};

const scalar = fc.constantFrom(...Object.keys(SCALARS)).map((name) => ({ kind: 'scalar', name }));

/** Every group has a tag, so none is all blank. The branches of a union share their few names, and so clash. */
function groups(depth) {
  const inner = depth === 0 ? scalar : fc.oneof({ arbitrary: scalar, weight: 3 }, groups(depth - 1));
  const field = fc
    .record({
      of: inner,
      isList: fc.boolean(),
      presence: fc.constantFrom('required', 'optional', 'nullable'),
    })
    .map((one) =>
      // A blank could not tell null from empty text, or from an empty list.
      one.presence === 'nullable' && (one.isList || one.of.name === 'text')
        ? { ...one, presence: 'required' }
        : one,
    );
  const fields = fc.dictionary(fc.constantFrom('a', 'b', 'c'), field, { minKeys: 1, noNullPrototype: true });
  return fc.record({
    kind: fc.constant('group'),
    branches: fc.array(fields, { minLength: 1, maxLength: 3 }),
    recurses: fc.boolean(),
  });
}

export const outlines = groups(2);

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));

function inZod({ name, branches, recurses }) {
  if (name) return SCALARS[name][0];
  const field = ({ of, isList, presence }) => {
    const schema = isList ? z.array(inZod(of)) : inZod(of);
    return presence === 'required' ? schema : schema[presence]();
  };
  const objects = branches.map((fields, tag) =>
    z.object({
      tag: z.literal(tag),
      ...mapValues(fields, field),
      ...(recurses && { next: z.lazy(() => whole).optional() }),
    }),
  );
  const whole = objects.length > 1 ? z.discriminatedUnion('tag', objects) : objects[0];
  return whole;
}

function inValibot({ name, branches, recurses }) {
  if (name) return SCALARS[name][1];
  const field = ({ of, isList, presence }) => {
    const schema = isList ? v.array(inValibot(of)) : inValibot(of);
    return presence === 'required' ? schema : v[presence](schema);
  };
  const objects = branches.map((fields, tag) =>
    v.object({
      tag: v.literal(tag),
      ...mapValues(fields, field),
      ...(recurses && { next: v.optional(v.lazy(() => whole)) }),
    }),
  );
  const whole = objects.length > 1 ? v.variant('tag', objects) : objects[0];
  return whole;
}

function arkDefinition({ name, branches, recurses }, aliases) {
  if (name) return SCALARS[name][2];
  const alias = `Group${Object.keys(aliases).length}`;
  aliases[alias] = undefined;
  const field = ([key, { of, isList, presence }]) => [
    presence === 'optional' ? `${key}?` : key,
    `(${arkDefinition(of, aliases)})${isList ? '[]' : ''}${presence === 'nullable' ? ' | null' : ''}`,
  ];
  aliases[alias] = branches
    .map((fields, tag) => ({
      tag: `${tag}`,
      ...Object.fromEntries(Object.entries(fields).map(field)),
      ...(recurses && { 'next?': alias }),
    }))
    .reduce((left, right) => [left, '|', right]);
  return alias;
}

export const BUILDERS = {
  Zod: inZod,
  Valibot: (outline) => toStandardJsonSchema(inValibot(outline)),
  ArkType(outline) {
    const aliases = {};
    const top = arkDefinition(outline, aliases);
    return type.module(aliases)[top];
  },
};

export function valuesOf(outline, repeats = 0) {
  const { name, branches, recurses } = outline;
  if (name) return SCALARS[name][3];
  const field = ({ of, isList, presence }) => {
    const value = isList
      ? fc.array(valuesOf(of), { minLength: Number(presence === 'optional'), maxLength: 2 })
      : valuesOf(of);
    return presence === 'nullable' ? fc.option(value, { freq: 2 }) : value;
  };
  const ofBranch = (fields, tag) =>
    fc.record(
      {
        tag: fc.constant(tag),
        ...mapValues(fields, field),
        ...(recurses && repeats < 1 && { next: valuesOf(outline, repeats + 1) }),
      },
      {
        requiredKeys: ['tag', ...Object.keys(fields).filter((key) => fields[key].presence !== 'optional')],
        noNullPrototype: true,
      },
    );
  return fc.oneof(...branches.map(ofBranch));
}

/** The pairs of a query, or with `isForm` those that a browser would send: none for what is required and empty. */
export function pairsOf(value, outline, isForm, spell, prefix = '') {
  if (value === null || value.length === 0) return [[prefix, '']];
  if (Array.isArray(value))
    return value.flatMap((item, index) => pairsOf(item, outline, isForm, spell, spell(prefix, index)));
  if (outline.name) return [[prefix, value instanceof Date ? value.toISOString() : String(value)]];
  const fields = { tag: { of: { name: 'int' } }, next: { of: outline }, ...outline.branches[value.tag] };
  return Object.entries(value).flatMap(([key, field]) =>
    isForm && fields[key].presence === 'required' && (field === false || field.length === 0)
      ? []
      : pairsOf(field, fields[key].of, isForm, spell, prefix ? spell(prefix, key) : key),
  );
}
