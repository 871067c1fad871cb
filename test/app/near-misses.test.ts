import { makeApp } from 'express-pecan/app';
import { startPlugins } from 'express-pecan/plugins';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { captureWarnings } from '../support/http.js';

test.each([
  ['notification', 'notifications'],
  ['notifcations', 'notifications'],
  ['plugin', 'plugins'],
  ['crons', 'cron'],
  ['setUp', 'setup'],
  ['statedirs', 'stateDir'],
])("the config's %s gets a warning that names %s", async (key, meant) => {
  const warnings = captureWarnings();
  await makeApp({ app: { root: {} }, [key]: {} });
  expect(warnings).toEqual([`PECAN_NO_EFFECT The config's '${key}' is ignored. Write '${meant}'.`]);
});

test("a config's own keys get none, even beside the key that they are like", async () => {
  const warnings = captureWarnings();
  await makeApp({
    app: { root: {} },
    api: 1,
    shelf: 1,
    cors: 1,
    comments: 1,
    _redis: 1,
    command: 'ls',
    cron: {},
    crons: [],
    servers: [],
  });
  expect(warnings).toEqual([]);
});

test("a plugin's timeZone gets a warning", async () => {
  const warnings = captureWarnings();
  const plugin = {
    name: 'digest',
    timeZone: 'Europe/Paris',
    times: 2,
    interval: () => '0 7 1 1 *',
    run() {},
  };
  await (await startPlugins({ plugins: [plugin], stateDir: tempFolder() })).stop();
  expect(warnings).toEqual(["PECAN_NO_EFFECT The plugin 'digest': 'timeZone' is ignored. Write 'timezone'."]);
});
