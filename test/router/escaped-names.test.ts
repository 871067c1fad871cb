import { expose, mountAt } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, listen, raw, routerOf } from '../support/http.js';

const echo = (x) => x;
const tree = () => ({
  one: expose({ path: 'café/:x' }, (x) => x),
  two: expose({ path: ':x.é' }, (x) => x),
  thé: { one: expose({ path: ':x' }, echo) },
  mounted: mountAt({ one: expose({ path: ':x' }, (x) => x) }, 'crème'),
});
const PATHS = [
  '/caf%c3%a9/%c3%a0',
  '/caf%C3%a9/%c3%a0',
  '/%c3%a0.%c3%a9',
  '/th%c3%a9/%c3%a0',
  '/cr%c3%a8me/%c3%a0',
];

describe.each([true, false])('with strict: %s', (strict) => {
  test.each(PATHS)('the case of an escape does not matter in %s', async (path) => {
    const app = await listen(appOf(routerOf(tree(), { strict })));
    expect(await raw(app, path)).toMatchObject({ status: 200, text: 'à' });
  });

  test.each([true, false])(
    "it does not lead around the app's guard, with case sensitive routing: %s",
    async (is) => {
      const host = appOf().set('case sensitive routing', is);
      host.use('/caf%C3%A9', (_req, res) => res.sendStatus(403));
      host.use('/th%C3%A9', (_req, res) => res.sendStatus(403));
      const app = await listen(host.use(routerOf(tree(), { strict })));
      for (const path of ['/caf%c3%a9/1', '/th%c3%a9/1'])
        expect((await raw(app, path)).status).toBe(is && strict ? 404 : 403);
    },
  );
});
