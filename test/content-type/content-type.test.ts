import { expose, requireContentType, when } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, listen, raw, routerOf, thrownBy } from '../support/http.js';

const PUT = ['application/octet-stream', 'text/plain'];
const POST = 'application/json';
const HOSTS = {
  consumes: () =>
    appOf(
      routerOf({
        index: expose({ methods: ['GET', 'PATCH'] }, () => 'ok'),
        put: when('index', 'PUT', { consumes: PUT }, () => 'ok'),
        post: when('index', 'POST', { consumes: POST }, () => 'ok'),
      }),
    ),
  requireContentType: () => appOf(requireContentType({ PUT, POST }), (_req, res) => res.send('ok')),
};

describe.each(Object.keys(HOSTS))('%s', (host) => {
  const send = async (method, type, body = '{}') =>
    raw(await listen(HOSTS[host]()), '/', { method, body, headers: type ? { 'Content-Type': type } : {} });

  test.each([
    ...[
      undefined,
      'application/octet-streamx',
      'text/plainx',
      'applicationx/octet-stream',
      'textx/plain',
      'application/json',
      ';;',
    ].map((type) => ['PUT', type]),
    ...[undefined, 'text/plain', 'application/octet-stream', 'application/jsonx', 'applicationx/json'].map(
      (type) => ['POST', type],
    ),
  ])('%s of %s is a 415 that lists what is accepted', async (method, type) => {
    const accepted = method === 'PUT' ? PUT.join(', ') : POST;
    expect(await send(method, type)).toMatchObject({
      status: 415,
      text: expect.stringContaining(accepted),
      headers: { accept: accepted },
    });
  });

  test.each([
    ['PUT', 'application/octet-stream'],
    ['PUT', 'Text/Plain; charset=utf-8'],
    ['POST', 'application/json;charset=UTF-8'],
    ['POST', undefined, ''],
    ['POST', 'image/png', ''],
    ['PATCH', 'image/png'],
  ])('%s of %s passes (%#)', async (method, type, body = '{}') => {
    expect((await send(method, type, body)).status).toBe(200);
  });
});

test('one list covers every method, wildcards and chunked bodies', async () => {
  const app = await listen(
    appOf(requireContentType(['image/*', 'application/*+json']), (_req, res) => res.send('ok')),
  );
  const status = async (type) =>
    (
      await raw(app, '/', {
        method: 'DELETE',
        body: 'x',
        headers: { 'Content-Type': type, 'Transfer-Encoding': 'chunked' },
      })
    ).status;
  expect([
    await status('image/png'),
    await status('application/ld+json'),
    await status('text/plain'),
  ]).toEqual([200, 200, 415]);
});

test.each([['json'], [{ post: 'application/json' }], [{ POST: 7 }], [undefined]])(
  '%j fails at start-up',
  (types) => {
    expect(thrownBy(() => requireContentType(types)).code).toMatch(/^PECAN_(INVALID|UNKNOWN)_OPTION$/);
  },
);
