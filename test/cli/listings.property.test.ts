import * as pecan from 'express-pecan';
import { expect, test } from 'vitest';
import { ROOT, scratchFolder } from '../support/files.js';
import { raw, serveTree } from '../support/http.js';
import { PECAN, succeed } from '../support/processes.js';
import { buildForest, EVERY_ARGUMENT } from '../support/random-trees.js';

const SEED = Number(process.env.SEED ?? 10);
const CONFIG = `
import * as pecan from 'express-pecan';
import { buildForest } from '${ROOT}test/support/random-trees.js';
export default { app: { root: buildForest(pecan, ${SEED}) } };
`;

async function printed(...command) {
  const cwd = scratchFolder({ 'pecan.config.mjs': CONFIG });
  return JSON.parse(
    await succeed(
      'bash',
      ['-c', `node '${PECAN}' ${command.join(' ')} >out.json 2>/dev/null; cat out.json`],
      { cwd },
    ),
  );
}

/** Sends the request, with its required query or fields, and gives the name of the method that ran. */
async function ranFor(app, method, template) {
  const path = template.replace(/\{.*?\}/g, '7');
  const first = await raw(app, path, { method });
  const { headers } = first.status === 400 ? await raw(app, `${path}?${EVERY_ARGUMENT}`, { method }) : first;
  return decodeURIComponent(headers['x-ran']);
}

test('each URL that pecan routes lists reaches the method that it names', async () => {
  const app = await serveTree(buildForest(pecan, SEED), { strict: false });
  const rows = (await printed('routes', '--json')).filter(({ path }) => !path.endsWith('*'));
  expect(rows.length).toBeGreaterThan(500);
  expect(rows.filter(({ handler }) => handler.includes('_found')).length).toBeGreaterThan(100);
  for (const { method, path, handler } of rows) {
    const isFree = (verb) => !rows.some((row) => row.method === verb && row.path === path);
    for (const verb of method === '*' ? ['GET', 'PUT'].filter(isFree) : [method])
      expect(await ranFor(app, verb, path), `${verb} ${path}`).toBe(handler);
  }
});

test('each operation in OpenAPI reaches the method that it names', async () => {
  const app = await serveTree(buildForest(pecan, SEED), { strict: false });
  const { paths } = await printed('openapi');
  expect(Object.keys(paths).length).toBeGreaterThan(300);
  for (const [path, item] of Object.entries(paths)) {
    for (const [verb, { operationId }] of Object.entries(item)) {
      const ran = await ranFor(app, verb.toUpperCase(), path);
      expect(operationId.replace(/_\d+$/, ''), `${verb} ${path}`).toBe(ran.replace(/\W+/g, '_'));
    }
  }
});
