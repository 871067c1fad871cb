// What a running rest-api project must do for the tools around it.
import openapiTS, { astToString } from 'openapi-typescript';
import { expect } from 'vitest';
import { openPage, photograph } from '../services/servers.js';
import { scratchFolder } from '../support/files.js';
import { succeed, TSC } from '../support/processes.js';

const CLIENT = `
import createClient from 'openapi-fetch';
import type { paths } from './schema.js';

const client = createClient<paths>({ baseUrl: process.argv[2] });
const body = { name: 'client', password: 'a long password' };
await client.POST('/accounts', { body });
const { error: clash } = await client.POST('/accounts', { body });
const field: string | undefined = clash && 'field' in clash ? clash.field : undefined;
const headers = { Authorization: 'Bearer ' + (await client.POST('/sessions', { body })).data?.token };
const made = await client.POST('/tasks', { headers, body: { title: 'Roast', done: false } });
const id: number | undefined = made.data?.id;
const missing = await client.GET('/tasks/{id}', { headers, params: { path: { id: 99 } } });
const detail: string | undefined = missing.error?.detail;
// @ts-expect-error an error has no such member
void missing.error?.message;
// @ts-expect-error it is not sent
const owner = made.data?.ownerId;
console.log(JSON.stringify([field, id, detail, owner]));
`;

export async function tryDocument(url) {
  const text = await (await fetch(`${url}/openapi.json`)).text();
  const cwd = scratchFolder({
    'openapi.json': text,
    'client.ts': CLIENT,
    'schema.ts': astToString(await openapiTS(text)),
  });
  const env = { REDOCLY_TELEMETRY: 'off', REDOCLY_SUPPRESS_UPDATE_NOTICE: 'true' };
  const lint = 'lint openapi.json --extends recommended --format json'.split(' ');
  expect(
    JSON.parse(await succeed('npx', ['--yes', '@redocly/cli@2', ...lint], { cwd, env })).totals.errors,
  ).toBe(0);
  await succeed(
    'node',
    [TSC, ...'--strict --skipLibCheck --types node --target es2022 --module nodenext client.ts'.split(' ')],
    { cwd },
  );
  expect(JSON.parse(await succeed('node', ['client.js', url], { cwd }))).toEqual([
    'name',
    1,
    'No such task',
    null,
  ]);
}

export async function tryDocsPage(url) {
  const page = await openPage();
  const elsewhere = [];
  await page.route(
    (target) => target.origin !== url,
    (route) => {
      elsewhere.push(route.request().url());
      return route.abort();
    },
  );
  await page.goto(`${url}/docs`);
  const call = async (operationId, body) => {
    const block = page.locator(`[id$="-${operationId}"]`);
    await block.locator('.opblock-summary-control').click();
    await block.locator('textarea').fill(JSON.stringify(body));
    await block.locator('.execute').click();
    const answer = JSON.parse(await block.locator('.live-responses-table pre code').first().textContent());
    if (operationId !== 'postTasks') await block.locator('.opblock-summary-control').click();
    return answer;
  };
  const credentials = { name: 'reader', password: 'a long password' };
  await call('postAccounts', credentials);
  const { token } = await call('postSessions', credentials);
  await page.click('.btn.authorize');
  await page.fill('.modal-ux input', token);
  await page.click('.modal-ux .authorize');
  await page.click('.modal-ux .btn-done');
  expect(await call('postTasks', { title: '<b>Shell</b>' })).toMatchObject({
    title: '<b>Shell</b>',
    done: false,
  });
  expect(elsewhere).toEqual([]);
  await photograph(page, 'rest-api-docs');
}
