import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { abort, context, expose, signature, TransactionHook } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, listen, routerOf, showError } from '../support/http.js';

const KINDS = {
  'a method': (work, options) => routerOf({ index: expose(() => work(context().res)) }, options),
  'an async JSON method': (work, options) =>
    routerOf(
      {
        index: expose('json', async () => {
          await null;
          return work(context().res);
        }),
      },
      options,
    ),
  'a signature': (work) => signature({}, (_input, _req, res) => work(res)),
};

describe.each(Object.entries(KINDS))('%s', (_kind, mount) => {
  const serve = (work, options = {}) => {
    const folder = tempFolder({ 'a.txt': 'the file', 'page.html': '' });
    const host = appOf(
      mount((res) => work(res, join(folder, 'a.txt')), options),
      showError,
    ).set('views', folder);
    return listen(host.engine('html', (_path, _locals, done) => setImmediate(done, null, 'the file')));
  };

  test.each([
    ['sendFile', (res, path) => res.sendFile(path)],
    ['download', (res, path) => res.download(path)],
    ['render', (res) => res.render('page.html')],
    ['a pipe', (res, path) => void createReadStream(path).pipe(res.type('text'))],
  ])('is left to finish %s', async (_name, work) => {
    await (await serve(work)).get('/').expect(200, 'the file');
    const db = new TransactionHook({ start() {}, async commit() {}, rollback() {} });
    await (await serve(work, { hooks: [db] })).get('/').expect(200, 'the file');
  });

  test('gets a 404 for a file that is missing, and a 204 after rendering for its own use', async () => {
    await (await serve((res, path) => res.sendFile(`${path}.missing`))).get('/').expect(404);
    await (await serve((res) => res.render('page.html', () => {}))).get('/').expect(204);
  });

  test('answers for a sendFile whose failure it has awaited', async () => {
    const work = async (res, path) =>
      void res.status((await new Promise((done) => res.sendFile(`${path}.missing`, done))).status);
    await (await serve(work)).get('/').timeout(5000).expect(404);
  });

  const FRESH = {
    'Cache-Control': 'public, max-age=31536000',
    Expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
    'CDN-Cache-Control': 'max-age=60',
    'Surrogate-Control': 'max-age=60',
  };
  const cachingOf = ({ headers }) => Object.keys(FRESH).flatMap((name) => headers[name.toLowerCase()] ?? []);

  test.each([
    ['abort', () => abort(503), []],
    ['a missing file', (res, path) => res.sendFile(`${path}.missing`), []],
    ['a missing view', (res) => res.render('missing.html'), []],
    ['an error for the host', () => JSON.parse(''), []],
    [
      'abort with a header of its own',
      () => abort(503, 'Soon', { headers: { 'Cache-Control': 'max-age=5' } }),
      ['max-age=5'],
    ],
  ])('does not give %s the freshness of the answer that failed', async (_name, fail, left) => {
    expect(
      cachingOf(
        await (
          await serve((res, path) => {
            res.set(FRESH);
            return fail(res, path);
          })
        ).get('/'),
      ),
    ).toEqual(left);
  });

  test.each(['no-store', 'private, no-cache', 'max-age=0, must-revalidate'])(
    'keeps Cache-Control: %s on an error',
    async (value) => {
      await (
        await serve((res) => {
          res.set('Cache-Control', value);
          return abort(404);
        })
      )
        .get('/')
        .expect('Cache-Control', value);
    },
  );
});

test("an onError hook's answer does not get that freshness either", async () => {
  const fail = (res) => {
    res.set('Cache-Control', 'max-age=60');
    return abort(500);
  };
  const app = await listen(
    appOf(KINDS['a method'](fail, { hooks: [{ onError: () => new Response('Down', { status: 503 }) }] })),
  );
  expect((await app.get('/').expect(503)).headers['cache-control']).toBeUndefined();
});
