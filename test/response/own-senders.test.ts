import { expose, signature } from 'express-pecan';
import { test } from 'vitest';
import { appOf, listen, routerOf } from '../support/http.js';

const user = () => ({ name: 'Ada', password: 'secret' });
const root = { user: expose('json', user), page: expose({}, () => 'a secret') };

test.each(['/user', '/typed'])("the app's own res.json makes every answer of %s", async (path) => {
  const host = appOf(routerOf(root)).get('/typed', signature({}, user));
  host.response.json = function json({ password, ...rest }) {
    return this.send(JSON.stringify(rest));
  };
  const app = await listen(host);
  for (let count = 0; count < 3; count++)
    await app.get(path).expect('Content-Type', 'application/json; charset=utf-8').expect({ name: 'Ada' });
});

test.each(['/user', '/page'])("the app's own res.send makes every answer of %s", async (path) => {
  const host = appOf(routerOf(root));
  host.response.send = function send(text) {
    return this.end(text.replace('secret', 'hidden'));
  };
  const app = await listen(host);
  for (let count = 0; count < 3; count++) await app.get(path).expect(/hidden/);
});
