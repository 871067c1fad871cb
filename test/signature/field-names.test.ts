// No value that a form sends under a declared field is dropped in silence.
import { expose } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { serveTree } from '../support/http.js';

const FIELDS = {
  on: z.boolean().optional(),
  size: z.enum(['s', 'm']).optional(),
  name: z.string().optional(),
  tags: z.array(z.int()).default([]),
  more: z.array(z.int()).default([]),
  rows: z.array(z.object({ a: z.int() })).default([]),
};
const NAMES = Object.keys(FIELDS);

describe.each([
  ['body', expose('json', { body: z.object(FIELDS) }, (body) => body)],
  [
    'args',
    expose(
      'json',
      { args: NAMES.map((name) => ({ [`${name}?`]: FIELDS[name] })), methods: ['POST'] },
      (...values) => Object.fromEntries(NAMES.map((name, at) => [name, values[at]])),
    ),
  ],
])('under %s', (_kind, save) => {
  const post = async (form) => (await serveTree({ save })).post('/save').type('form').send(form);

  test.each([
    ['rows[][a]=1&rows[][a]=2', /"rows\[\]\[a\]".*Number/],
    ['rows[0][a=1', /rows\[0\]\[a/],
    ['rows.a=1', /rows/],
    ['tags[[0]]=1', /tags/],
    ['name=a&name[x]=b', /name/],
    ['on=true&on=perhaps', /on/],
    ['size=s&size=m', /size/],
    // These are the columns of a table, whose rows would slip.
    ['tags=&more=1&tags=5&more=2', /tags/],
    ['tags=&more=1&tags=5&more=', /tags/],
  ])('%s is refused by name', async (form, message) => {
    const { status, body } = await post(form);
    expect([status, body.detail]).toEqual([400, expect.stringMatching(message)]);
  });

  test.each([
    ['on=true&on=false', { on: true }],
    ['on=false&on=true', { on: true }],
    ['on=1&on=', { on: true }],
    ['on=false&on=false', { on: false }],
    ['size=&size=m', { size: 'm' }],
    ['size=m&size=', { size: 'm' }],
    ['tags[]=&tags[]=1', { tags: [1] }],
    ['tags[]=1&tags[]=2&tags[]=', { tags: [1, 2] }],
    ['tags[]=&tags[]=1&more[]=&more[]=2&on=0&on=1', { tags: [1], more: [2], on: true }],
    ['tags=&tags[]=1', { tags: [1] }],
    ['tags=1&tags[]=2', { tags: [1, 2] }],
    ['name=go&name.x=3&name.y=4', { name: 'go' }],
  ])('%s gives %j', async (form, expected) => {
    expect(await post(form)).toMatchObject({ status: 200, body: expected });
  });

  test('a blank between two items is no twin', async () => {
    expect((await post('tags=1&tags=&tags=2')).status).toBe(400);
  });
});
