import express from 'express';
import { context, expose } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen, raw, routerOf } from '../support/http.js';

const methods = ['POST'];
const root = {
  csv: expose('json', { methods, consumes: 'text/csv' }, () => [context().body]),
  png: expose('json', { methods, consumes: 'image/png' }, () => [context().body.length]),
  text: expose('json', { methods, body: z.string() }, (text) => [text]),
  fields: expose('json', { methods, body: z.object({ a: z.number() }).optional() }, (fields) => [fields]),
};

describe.each([
  ['alone', []],
  ["behind Express's parser", [express.json()]],
])('%s', (_name, ahead) => {
  test.each([
    ['/csv', 'text/csv', '[""]'],
    ['/png', 'image/png', '[0]'],
    ['/text', 'text/plain', '[""]'],
    // This is the type that fetch gives to an empty string.
    ['/fields', 'text/plain;charset=UTF-8', '[null]'],
  ])('an empty body for %s, of type %s, gives %s', async (path, type, expected) => {
    const app = await listen(appOf(...ahead, routerOf(root)));
    const { text } = await raw(app, path, { method: 'POST', headers: { 'Content-Type': type }, body: '' });
    expect(text).toBe(expected);
  });
});
