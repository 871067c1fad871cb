// The server of the `limits` benchmark. It has the default limits, and one library's schemas.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import express from 'express';
import * as v from 'valibot';
import { z } from 'zod';

const [library, build] = process.argv.slice(2);
const { expose, pecanRouter, uploads } = await import(build);
const fieldsOf = (text) => Object.fromEntries([...'abcdefghij'].map((key) => [key, text]));
const isEven = (n) => n % 2 === 0;

const SCHEMAS = {
  Zod: () => [
    z.object({ lines: z.array(z.object(fieldsOf(z.string()))) }),
    z.object({ lines: z.array(z.number().refine(isEven)) }),
  ],
  Valibot: () =>
    [
      v.object({ lines: v.array(v.object(fieldsOf(v.string()))) }),
      v.object({ lines: v.array(v.pipe(v.number(), v.check(isEven))) }),
    ].map((schema) => toStandardJsonSchema(schema)),
  ArkType: () => [
    type({ lines: type(fieldsOf('string')).array() }),
    type({ lines: type('number').narrow(isEven).array() }),
  ],
};
const [rows, refined] = SCHEMAS[library]();

const escape = (text) => String(text).replace(/[&<"]/g, (character) => `&#${character.charCodeAt(0)};`);
const inputsFor = (values) =>
  [values].flat().map((value) => `<p><input name="lines" value="${escape(value)}"></p>`);
const renderers = {
  form: {
    render: (_name, { valueFor }) => `<form method="post">${inputsFor(valueFor('lines')).join('')}</form>`,
  },
};
const root = {
  rows: expose('json', { body: rows }, () => 'ok'),
  refined: expose('json', { body: refined }, () => 'ok'),
  form: expose({ body: rows, errorHandler: '/page', fillForm: true }, () => 'ok'),
  page: expose('form:page', () => ({})),
};
const server = express()
  .use(pecanRouter(root, { use: [uploads()], renderers }))
  .listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
