import { Readable } from 'node:stream';
import { expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { raw, serveTree } from '../support/http.js';

const bytes = () => Buffer.from('<script>alert(1)</script>');
const BINARY = 'application/octet-stream';

test.each([
  ['a Buffer', bytes, BINARY],
  ['an ArrayBuffer', () => new Uint8Array(bytes()).buffer, BINARY],
  ['a stream', () => Readable.from([bytes()]), BINARY],
  ['a web stream', () => new Blob([bytes()]).stream(), BINARY],
  ['a Blob with a type', () => new Blob([bytes()], { type: 'image/png' }), 'image/png'],
  ['a Blob without one', () => new Blob([bytes()]), BINARY],
  ['a Response without one', () => new Response(bytes()), BINARY],
])('the client cannot choose the type of %s', async (_name, result, type) => {
  const root = {
    cover: expose((_id) => result()),
    both: expose(
      'json',
      expose((_id) => result()),
    ),
  };
  for (const strict of [true, false]) {
    const app = await serveTree(root, { strict });
    for (const path of ['/cover/5', '/cover/5.html', '/cover/5.htm', '/both/5.html']) {
      const { headers } = await raw(app, path, { headers: { Accept: 'text/html' } });
      expect(headers['content-type'], path).toBe(type);
    }
  }
});

test.each([
  { strict: true, paths: ['/text', '/page'] },
  { strict: false, paths: ['/text.html', '/page.html'] },
])('text is still a page, and a declared type still holds (strict: $strict)', async ({ strict, paths }) => {
  const app = await serveTree(
    { text: expose(() => 'a'), page: expose({ contentType: 'text/html' }, bytes) },
    { strict },
  );
  for (const path of paths)
    await app
      .get(path)
      .expect(200)
      .expect('Content-Type', /^text\/html/);
});
