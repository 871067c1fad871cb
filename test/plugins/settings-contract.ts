// What all back ends promise of `emit` outside requests, and of the settings of `defineWorker` and `defineCron`.
import { setTimeout as sleep } from 'node:timers/promises';
import { abort, expose, redirect } from 'express-pecan';
import { defineCron, defineWorker, emit } from 'express-pecan/plugins';
import { expect, onTestFinished, test } from 'vitest';
import { Runtime } from '../../src/plugins/runtime.js';
import { appOf, captureReports, eventually, listen, routerOf, signal } from '../support/http.js';
import { conflict, memoryDatabase } from '../transactions/memory-database.js';
import { recorder, shiftClock, started, writer } from './contract.js';

const DAY = 86_400_000;
const namesOf = ({ events }) => events.map(({ name }) => name);

/** `fresh` gives the options of an empty back end. */
export function settingsContract(fresh) {
  function open() {
    const store = fresh();
    return { store, db: store.pgBoss?.db ?? memoryDatabase().db };
  }

  test("a run's events go with its transaction, in order, and it may roll back twice first", async () => {
    const [{ store, db }, worker] = [open(), recorder()];
    await started({ ...store, plugins: [worker] });
    await db.run(() => emit('lost') ?? abort(409)).catch(() => {});
    const names = Array.from({ length: 30 }, (_, at) => `step ${at}`);
    let tries = 0;
    function work() {
      for (const name of names) emit(name, { text: 'nul \0, half \ud800' });
      if (++tries < 3) throw conflict();
    }
    await db.run(work, { retry: true });
    await eventually(() => expect(namesOf(worker)).toEqual(names));
    expect(worker.events[0]).toMatchObject({
      data: { text: 'nul \0, half \ud800' },
      method: '',
      path: '',
      status: 0,
      author: null,
    });
  });

  test("a separate run's event outlives its request's failure, and has the request's fields", async () => {
    const [{ store, db }, worker] = [open(), recorder()];
    const { hook } = await started({ ...store, plugins: [worker] });
    async function save() {
      emit('lost');
      await db.run(() => emit('refused'), { separate: true });
      abort(403);
    }
    const app = await listen(
      appOf(routerOf({ save: expose({ methods: ['POST'] }, save) }, { hooks: [db, hook] })),
    );
    await app.post('/save').expect(403);
    await db.run(() => emit('last'));
    await eventually(() => expect(namesOf(worker)).toEqual(['refused', 'last']));
    expect(worker.events[0]).toMatchObject({ method: 'POST', path: '/save' });
  });

  test.each([
    ['a 307', 307, () => emit('saved') ?? redirect('/next', { status: 307 })],
    ['a 308', 308, () => emit('saved') ?? redirect('/next', { status: 308 })],
    ['a run that is not awaited', 204, (db) => void db.run(() => sleep(20).then(() => emit('saved')))],
  ])('what a committed request emits is published, with %s', async (_kind, status, work) => {
    const { store, db } = open();
    const seen = [];
    const worker = defineWorker({ name: 'w', events: ['saved'], handle: ({ path }) => seen.push(path) });
    const { hook } = await started({ ...store, plugins: [worker] });
    const save = expose({ methods: ['POST'] }, () => work(db));
    await (await listen(appOf(routerOf({ save }, { hooks: [db, hook] })))).post('/save').expect(status);
    await eventually(() => expect(seen).toEqual(['/save']));
  });

  test("a worker's events keep the request's id, and a call that fails publishes only what its runs committed", async () => {
    const [{ store, db }, worker] = [open(), recorder()];
    let calls = 0;
    const relay = defineWorker({
      name: 'relay',
      events: ['first'],
      async handle() {
        emit(`call ${++calls}`);
        await db.run(() => emit(`run ${calls}`));
        if (calls === 1) abort(500);
      },
    });
    const config = { notifications: { backoff: 10 } };
    const { hook } = await started({ ...store, plugins: [worker, relay], config });
    function giveId(req, _res, next) {
      req.id = 'r1';
      next();
    }
    const save = expose({ methods: ['POST'] }, () => emit('first'));
    await (await listen(appOf(giveId, routerOf({ save }, { hooks: [db, hook] })))).post('/save').expect(204);
    await eventually(() => expect(namesOf(worker)).toEqual([undefined, 'first', 'run 1', 'run 2', 'call 2']));
    expect(new Set(worker.events.map(({ requestId }) => requestId))).toEqual(new Set(['r1']));
  });

  test('a cron run emits, and a call that has timed out no longer can', async () => {
    captureReports();
    const [worker, late] = [recorder(), signal()];
    let runs = 0;
    async function run() {
      emit(`run ${++runs}`);
      if (runs === 1)
        await sleep(200)
          .then(() => emit('late'))
          .catch(late.fire);
    }
    const ticker = defineCron({ name: 'ticker', interval: '* * * * * *', timeout: 50, run });
    await started({ ...fresh(), plugins: [worker, ticker] });
    await eventually(() => expect(namesOf(worker)[0]).toBe('run 2'));
    expect((await late).code).toBe('PECAN_NO_CONTEXT');
  });

  test.each([3, 4])('with concurrency: 4, %i hanging events let only a free place go on', async (hanging) => {
    const [seen, release] = [[], signal()];
    const handle = ({ resourceId }) => seen.push(resourceId) && Number(resourceId) <= hanging && release;
    const write = await writer(
      await started({ ...fresh(), plugins: [defineWorker({ name: 'hooks', concurrency: 4, handle })] }),
    );
    onTestFinished(() => release.fire());
    for (const id of [1, 2, 3, 4, 5]) await write(id);
    await eventually(() => expect(seen.length).toBeGreaterThan(3));
    await (hanging === 4 ? sleep(600) : eventually(() => expect(seen).toHaveLength(5)));
    expect(seen.toSorted()).toEqual([...(hanging === 4 ? '1234' : '12345')]);
    release.fire();
    await eventually(() => expect(seen).toHaveLength(5));
  });

  test("a plugin's own fields with the names of the settings mean nothing", async () => {
    const reports = captureReports();
    const seen = [];
    let [active, most, runs] = [0, 0, 0];
    const plugin = {
      ...{ name: 'released', events: ['other'], concurrency: 4, attempts: 9, backoff: 0, catchUp: true },
      async handle({ resourceId }) {
        most = Math.max(most, ++active);
        await sleep(50);
        active--;
        seen.push(resourceId);
      },
      interval: () => '* * * * * *',
      run: () => ++runs && abort(500),
    };
    const running = await started({ ...fresh(), plugins: [plugin] });
    const write = await writer(running);
    for (const id of [1, 2, 3]) await write(id);
    await eventually(() => expect([seen, runs > 0]).toEqual([['1', '2', '3'], true]));
    await running.stop();
    expect([most, reports.length]).toEqual([1, runs]);
  });

  test('a failed run is tried again with the same window, but not past the next tick', async () => {
    const reports = captureReports();
    const [windows, slow] = [[], []];
    const run = (start, end) => windows.push([+start, +end]) < 3 && abort(500);
    await started({
      ...fresh(),
      plugins: [
        defineCron({ name: 'quick', interval: '*/2 * * * * *', attempts: 3, backoff: 10, run }),
        defineCron({
          ...{ name: 'slow', interval: () => '*/2 * * * * *', attempts: 3, backoff: 60_000 },
          run: (_start, end) => slow.push(+end) && abort(500),
        }),
      ],
    });
    await eventually(() => expect([windows.length > 3, slow.length > 1]).toEqual([true, true]));
    expect(windows.slice(1, 4).map(([start]) => start)).toEqual([0, 0, windows[0][1]]);
    expect([windows[2], slow[1] > slow[0]]).toEqual([windows[0], true]);
    expect(reports.filter((line) => line.includes("'quick'"))).toEqual([]);
  });

  test('with catchUp, a tick that was missed or that failed runs once at start-up, among several servers', async () => {
    captureReports();
    const [store, starts] = [fresh(), []];
    const monthly = { interval: '0 0 1 * *', timezone: 'UTC', lag: 5 };
    const plugins = () => [
      defineCron({
        ...monthly,
        name: 'billing',
        catchUp: true,
        run: (start) => starts.push(+start) === 1 && abort(500),
      }),
      defineCron({ ...monthly, name: 'other', run: () => starts.push('other') }),
      defineCron({
        ...monthly,
        name: 'off',
        catchUp: true,
        enabled: () => false,
        run: () => starts.push('off'),
      }),
    ];
    async function restart(servers, expected) {
      const running = await Promise.all(
        Array.from({ length: servers }, () => started({ ...store, plugins: plugins() })),
      );
      const reader = await Runtime.open(store);
      onTestFinished(() => reader.stop());
      await eventually(async () =>
        expect((await reader.backend.windows.read('billing')).tick).toBeGreaterThan(0),
      );
      await eventually(() => expect(starts).toEqual(expected));
      await sleep(600);
      await Promise.all(running.map(({ stop }) => stop()));
      expect(starts).toEqual(expected);
    }
    await restart(1, []);
    shiftClock(70 * DAY);
    await restart(1, [0]);
    await restart(2, [0, 0]);
    await restart(1, [0, 0]);
  });
}
