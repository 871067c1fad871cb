import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { context, expose, hooks, invalid, passOn, TransactionHook } from 'express-pecan';
import { emit } from 'express-pecan/plugins';
import { loadTestApp, recordEvents, testEvent } from 'express-pecan/testing';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import {
  appOf,
  captureReports,
  captureWarnings,
  eventually,
  listen,
  routerOf,
  serveTree,
  thrownBy,
} from '../support/http.js';
import { recorder, started } from './contract.js';

const namesOf = ({ events }) => events.map(({ name }) => name);

test('recordEvents lists what has been published by the time of the answer', async () => {
  const recorded = recordEvents();
  function save() {
    const data = { id: 1 };
    emit('made', data);
    data.id = 2;
  }
  const app = await listen(
    await loadTestApp({
      app: { root: { save: expose({ methods: ['POST'] }, save) }, strict: true, hooks: [recorded] },
    }),
  );
  await app.post('/save').expect(204);
  expect(recorded.events).toMatchObject([
    { method: 'POST' },
    { name: 'made', data: { id: 1 }, method: 'POST' },
  ]);
  expect(Object.keys(testEvent({ name: 'made' })).sort()).toEqual(Object.keys(recorded.events[1]).sort());
  expect(testEvent({ resourceId: '7' })).toMatchObject({
    id: expect.any(String),
    resourceId: '7',
    resource: null,
  });
});

test('a GET and a plain route can emit', async () => {
  const recorded = recordEvents();
  const app = await listen(
    appOf(hooks([recorded])).get('/open', (_req, res) => {
      emit('opened');
      return res.end();
    }),
  );
  await app.get('/open').expect(200);
  expect(recorded.events).toMatchObject([{ name: 'opened', method: 'GET', path: '/open' }]);
});

test('nothing is published for a failed commit, invalid or passOn', async () => {
  captureReports();
  const recorded = recordEvents();
  const db = new TransactionHook({
    start() {},
    commit: () => context().query.fail && Promise.reject(new Error('no')),
    rollback() {},
  });
  const root = {
    save: expose({ methods: ['POST'] }, () => emit('a')),
    refused: expose({ errorHandler: '/page', methods: ['POST'] }, () => {
      emit('b');
      return invalid('No');
    }),
    page: expose(() => 'form'),
    passed: expose({ methods: ['POST'] }, () => {
      emit('c');
      return passOn();
    }),
  };
  const app = await listen(
    appOf(hooks([db, recorded]), routerOf(root)).post('/passed', (_req, res) => res.end()),
  );
  await app.post('/save?fail=1').expect(500);
  await app.post('/refused').expect(400);
  await app.post('/passed').expect(200);
  expect(namesOf(recorded)).toEqual([undefined]);
});

test('publish gets an emitted event before the commit, and its failure fails the request', async () => {
  captureReports();
  const log = [];
  const db = new TransactionHook({
    start() {},
    commit: () => log.push('commit'),
    rollback: () => log.push('rollback'),
  });
  const publish = ({ name = 'write' }) =>
    name === 'bad' ? Promise.reject(new Error('full')) : log.push(name);
  const { hook } = await started({ config: { notifications: { publish } } });
  const app = await serveTree(
    { save: expose({ path: 'save/:name', methods: ['POST'] }, (name) => emit(name)) },
    { hooks: [db, hook] },
  );
  await app.post('/save/good').expect(204);
  await app.post('/save/bad').expect(500);
  expect(log).toEqual(['write', 'good', 'commit', 'write', 'rollback']);
});

test('an event that could never be published is refused, or warned of', async () => {
  const warnings = captureWarnings();
  let late;
  const root = {
    late: expose({ methods: ['POST'] }, () => {
      context().res.end();
      late = thrownBy(() => emit('late'));
    }),
    nameless: expose({ methods: ['POST'] }, () => emit('')),
  };
  const app = await serveTree(root, { hooks: [recordEvents()] });
  await app.post('/late').expect(200);
  await app.post('/nameless').expect(500, { forwarded: 'PECAN_INVALID_OPTION' });
  expect([late.message, thrownBy(() => emit('outside')).code]).toEqual([
    expect.stringMatching(/before/),
    'PECAN_NO_CONTEXT',
  ]);

  const unhooked = await serveTree({ save: expose({ methods: ['POST'] }, () => emit('unheard')) });
  for (let count = 0; count < 2; count++) await unhooked.post('/save').expect(204);
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_NO_EFFECT .*"unheard"/)]);
});

test('an emitted event is stored as version 2, which an older worker leaves alone, and the others as version 1', async () => {
  const stateDir = tempFolder();
  const { hook } = await started({ stateDir });
  await (
    await serveTree({ save: expose({ methods: ['POST'] }, () => emit('made')) }, { hooks: [hook] })
  )
    .post('/save')
    .expect(204);
  const files = readdirSync(join(stateDir, 'outbox'), { recursive: true }).filter((name) =>
    name.endsWith('.json'),
  );
  expect(
    files.sort().map((name) => JSON.parse(readFileSync(join(stateDir, 'outbox', name), 'utf8')).version),
  ).toEqual([1, 2]);
});

test('the sample of version 2 opens whole', async () => {
  const [stateDir, worker] = [tempFolder(), recorder()];
  const sample = new URL('fixtures/v2/outbox/1700000/000/000-000000001-emitted.json', import.meta.url);
  cpSync(new URL('fixtures/v2', import.meta.url), stateDir, { recursive: true });
  await started({ stateDir, plugins: [worker] });
  await eventually(() => expect(worker.events).toEqual([JSON.parse(readFileSync(sample, 'utf8')).event]));
});

test("under loadTestApp, a route of setupApp can emit, and the config's author is recorded", async () => {
  captureWarnings();
  const recorded = recordEvents();
  const signUp = (_req, res) => {
    emit('joined');
    return res.end();
  };
  const setupApp = (app) =>
    app
      .post('/unheard', signUp)
      .use(hooks([recorded]))
      .post('/heard', signUp);
  const app = await listen(
    await loadTestApp({ app: { root: {} }, setupApp, notifications: { author: () => 'ann' } }),
  );
  await app.post('/unheard').expect(200);
  await app.post('/heard').expect(200);
  expect(recorded.events.at(-1)).toMatchObject({ name: 'joined', author: 'ann' });
});
