import { expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, routerOf, showError } from '../support/http.js';

const root = {
  api: { fail: expose('json', () => JSON.parse('<b>')) },
  page: expose(() => Promise.reject(new Error('<b>'))),
};

test("with debug, a method's failure shows its trace and the steps, in place of Express's last page", async () => {
  const app = await listen(appOf(routerOf(root, { debug: true })));
  const { body } = await app.get('/api/fail').expect(500);
  expect(body).toMatchObject({
    stack: expect.stringMatching(/^SyntaxError.*debug.test/s),
    dispatch: expect.arrayContaining([expect.stringMatching(/fail/)]),
  });
  await app.get('/page').expect(500, /<pre>at .*<pre>Error: &lt;b&gt;/s);
});

test("the host's own handler still answers, and without debug nothing is added", async () => {
  await (
    await listen(appOf(routerOf(root, { debug: true }), showError))
  )
    .get('/page')
    .expect(500, { forwarded: '<b>' });
  expect((await (await listen(appOf(routerOf(root)))).get('/api/fail').expect(500)).type).toBe('text/html');
});
