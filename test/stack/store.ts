import { join } from 'node:path';
import { expose, idempotency } from 'express-pecan';
import { expect, onTestFinished, vi } from 'vitest';
import { checkTypes, EXAMPLES, folderFor } from '../support/docs.js';
import { appOf, listen, routerOf } from '../support/http.js';

/** Sends 20 identical requests at once to a method that has the manual's store of keys for this package. */
export async function checkStore(needs, url, title = 'once.md') {
  const example = EXAMPLES.find((one) => one.needs === needs && one.title.includes(title));
  await checkTypes(example);
  vi.stubEnv('DATABASE_URL', url);
  onTestFinished(vi.unstubAllEnvs);
  const { db, store } = await import(join(folderFor(example, example.files), example.main));
  let calls = 0;
  const pay = expose({ methods: ['POST'], idempotency: idempotency({ scope: () => 1, ...store }) }, () => ({
    calls: ++calls,
  }));
  const app = await listen(appOf(routerOf({ pay }, { hooks: [db] })));
  const post = (key) => app.post('/pay').set('Idempotency-Key', key);
  await Promise.all(Array.from({ length: 20 }, () => post('one').expect(200, { calls: 1 })));
  await post('two').expect(200, { calls: 2 });
  expect(calls).toBe(2);
}
