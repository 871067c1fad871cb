// What all back ends promise. `fresh` gives the options of an empty one.
import { setTimeout as sleep } from 'node:timers/promises';
import { abort, expose, redirect } from 'express-pecan';
import { emit, startPlugins } from 'express-pecan/plugins';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Runtime } from '../../src/plugins/runtime.js';
import { captureReports, eventually, serveTree, signal } from '../support/http.js';

export async function started(options) {
  const running = await startPlugins(options);
  onTestFinished(() => running.stop());
  return running;
}

export function everySecond(run, name = 'ticker') {
  return { name, interval: () => '* * * * * *', run };
}

export function expectJoined(windows) {
  expect(windows.map(([start]) => +new Date(start))).toEqual([
    0,
    ...windows.slice(0, -1).map(([, end]) => +new Date(end)),
  ]);
  for (const [start, end] of windows) expect(+new Date(end)).toBeGreaterThan(+new Date(start));
}

export function recorder(name = 'recorder') {
  const events = [];
  return { name, events, handle: (event) => void events.push(event) };
}

export async function writer({ hook }) {
  const app = await serveTree(
    { save: expose({ path: 'save/:id', methods: ['POST'] }, (_id) => 'ok') },
    { hooks: [hook] },
  );
  return (id) => app.post(`/save/${id}`).expect(200);
}

/** What the clock says, while timers run as ever. */
export function shiftClock(ms) {
  vi.useRealTimers();
  if (ms !== 0) vi.useFakeTimers({ now: Date.now() + ms, toFake: ['Date'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
}

export async function failedOf(options, name) {
  const reader = await Runtime.open(options);
  const rows = [];
  for await (const { event, error } of reader.backend.queues.failed(name))
    rows.push(`${event.resourceId} ${error}`);
  await reader.stop();
  return rows.sort();
}

const YEAR = 365 * 24 * 3600_000;
const idsOf = ({ events }) => events.map(({ resourceId }) => resourceId);

/** `blockQueue(store, name)` makes a worker's queue refuse events, and gives the undo. pg-boss's queues cannot. */
export function backendContract(fresh, blockQueue) {
  test.each([[[]], [['local']]])(
    'a worker that only another process has gets every event once it has run (beside %j)',
    async (names) => {
      const store = fresh();
      const [local, remote] = [names.map((name) => recorder(name)), recorder('Remote / 通知')];
      const write = await writer(await started({ ...store, plugins: local }));
      const elsewhere = { ...store, ...(store.redis && { stateDir: fresh().stateDir }), plugins: [remote] };
      const first = await started(elsewhere);
      await write(1);
      await eventually(() => expect(idsOf(remote)).toEqual(['1']));
      await first.stop();
      await write(2);
      await sleep(300);
      await started(elsewhere);
      for (const worker of [remote, ...local])
        await eventually(() => expect(idsOf(worker)).toEqual(['1', '2']));
    },
  );

  test('emitted events follow their request in order, only if it succeeded, and are retried like any other', async () => {
    const worker = recorder();
    let failures = 0;
    const flaky = { name: 'flaky', handle: ({ name }) => name === 'mail' && failures++ === 0 && abort(500) };
    const { hook } = await started({
      ...fresh(),
      plugins: [worker, flaky],
      config: { notifications: { backoff: 10 } },
    });
    function save(id) {
      emit('made', { id, at: new Date(0) });
      emit('mail');
      return id === 'bad' ? abort(409) : redirect('/');
    }
    const app = await serveTree(
      { save: expose({ path: 'save/:id', methods: ['POST'] }, save) },
      { hooks: [hook] },
    );
    await app.post('/save/bad').expect(409);
    await app.post('/save/7').expect(302);
    await eventually(() => expect([worker.events.length, failures]).toEqual([3, 2]));
    expect(worker.events.map(({ name, data, path, status }) => [name, data, path, status])).toEqual([
      [undefined, undefined, '/save/7', 302],
      ['made', { id: '7', at: '1970-01-01T00:00:00.000Z' }, '/save/7', 302],
      ['mail', null, '/save/7', 302],
    ]);
    expect(new Set(worker.events.map(({ id }) => id)).size).toBe(3);
  });

  test("a queue's status counts what waits and what has failed", async () => {
    captureReports();
    const store = { ...fresh(), config: { notifications: { attempts: 1 } } };
    const failing = await started({ ...store, plugins: [{ name: 'mail', handle: () => abort(500) }] });
    await (
      await writer(failing)
    )(1);
    await eventually(async () => expect(await failedOf(store, 'mail')).toHaveLength(1));
    await failing.stop();
    const write = await writer(await started(store));
    const before = Date.now();
    await write(2);
    const between = Date.now();
    await write(3);
    const reader = await Runtime.open(store);
    onTestFinished(() => reader.stop());
    await eventually(async () =>
      expect(await reader.statusOf('mail')).toMatchObject({ waiting: 2, failed: 1 }),
    );
    expect((await reader.statusOf('mail')).oldest).toSatisfy((time) => time >= before && time <= between);
  });

  test('a worker that was removed is reported while its queue grows, until it is forgotten', async () => {
    const reports = captureReports();
    const [store, kept, gone] = [fresh(), recorder(), recorder('gone')];
    await (await started({ ...store, plugins: [gone] })).stop();
    shiftClock(2 * 3600_000);
    const write = await writer(await started({ ...store, plugins: [kept] }));
    await write(1);
    await eventually(() => expect(kept.events).toHaveLength(1));
    expect(reports).toEqual([expect.stringMatching(/piling up.*--forget "gone"/)]);
    const runtime = await Runtime.open(store);
    await runtime.workerList.forget('gone').finally(() => runtime.stop());
    await write(2);
    await eventually(() => expect(kept.events).toHaveLength(2));
    await started({ ...store, plugins: [gone] });
    await write(3);
    await eventually(() => expect(idsOf(gone)).toEqual(['1', '3']));
  });

  test.runIf(blockQueue)(
    "a queue that cannot be written costs the others nothing, and its worker's events follow in order",
    async () => {
      const reports = captureReports();
      const [store, healthy, blocked] = [fresh(), recorder(), recorder('blocked')];
      const unblock = await blockQueue(store, 'blocked');
      const write = await writer(await started({ ...store, plugins: [healthy, blocked] }));
      for (const id of [1, 2]) await write(id);
      await eventually(() => expect(healthy.events).toHaveLength(2));
      await sleep(800);
      expect(reports.filter((line) => /'blocked' cannot be written/.test(line))).toHaveLength(1);
      await unblock();
      await write(3);
      for (const worker of [blocked, healthy])
        await eventually(() => expect(idsOf(worker)).toEqual(['1', '2', '3']), 20_000);
    },
  );

  test('after the clock was a year ahead, cron says so and covers what it missed', async () => {
    const reports = captureReports();
    const windows = [];
    await started({ ...fresh(), plugins: [everySecond((start, end) => windows.push([+start, +end]))] });
    await eventually(() => expect(windows).not.toEqual([]));
    const soon = Date.now() + YEAR / 2;
    shiftClock(YEAR);
    await eventually(() => expect(windows.filter(([, end]) => end > soon).length).toBeGreaterThan(1));
    shiftClock(0);
    const [lastTrue] = windows.find(([, end]) => end > soon);
    const count = windows.length;
    await eventually(() => expect(windows.slice(count).find(([, end]) => end < soon)?.[0]).toBe(lastTrue));
    expect(reports).toEqual([expect.stringMatching(/'ticker' met a wrong clock/)]);
  });

  test('a run or an event that overruns its timeout is aborted and reported, and the next goes ahead', async () => {
    const reports = captureReports();
    const [starts, reasons] = [[], []];
    const hang = ({ signal }) =>
      new Promise(() => signal.addEventListener('abort', () => reasons.push(signal.reason.code)));
    const ticker = {
      ...everySecond((start, _end, call) => starts.push(+start) === 1 && hang(call)),
      timeout: 50,
    };
    const worker = { name: 'slow', timeout: 50, handle: (_event, call) => hang(call) };
    const options = {
      ...fresh(),
      plugins: [ticker, worker],
      config: { notifications: { attempts: 2, backoff: 0 } },
    };
    await (
      await writer(await started(options))
    )(1);
    await eventually(() =>
      expect([starts.slice(0, 2), reasons]).toEqual([[0, 0], Array(3).fill('PECAN_PLUGIN_TIMEOUT')]),
    );
    await eventually(async () =>
      expect(await failedOf(options, 'slow')).toEqual([expect.stringMatching(/^1 .*timeout of 50 ms/)]),
    );
    expect(reports).toHaveLength(2);
  });

  test('one failed event can be retried or discarded', async () => {
    captureReports();
    const seen = [];
    const worker = { name: 'w', handle: (event) => seen.push(event) <= 3 && Promise.reject('no') };
    const options = { ...fresh(), plugins: [worker], config: { notifications: { attempts: 1 } } };
    const write = await writer(await started(options));
    for (const id of [1, 2, 3]) await write(id);
    await eventually(async () => expect(await failedOf(options, 'w')).toHaveLength(3));
    const runtime = await Runtime.open(options);
    onTestFinished(() => runtime.stop());
    const { queues } = runtime.backend;
    expect([
      await queues.retryFailed('w', seen[0].id),
      await queues.discardFailed('w', seen[1].id),
      await queues.discardFailed('w', 'none'),
    ]).toEqual([1, 1, 0]);
    await eventually(() => expect(seen[3]?.resourceId).toBe('1'));
    expect(await failedOf(options, 'w')).toEqual(['3 no']);
  });

  test('windows join across a throwing run, a long run and a restart, and runs never overlap', async () => {
    const reports = captureReports();
    const store = fresh();
    const windows = [];
    let [calls, active, mostActive] = [0, 0, 0];
    const plugins = [
      everySecond(async (start, end) => {
        if (++calls === 2) throw new Error('this run fails');
        mostActive = Math.max(mostActive, ++active);
        if (calls === 3) await sleep(2200);
        active--;
        windows.push([start, end]);
      }),
    ];
    const first = await started({ ...store, plugins });
    await eventually(() => expect(windows.length).toBeGreaterThanOrEqual(3), 20_000);
    await first.stop();
    const before = windows.length;
    await started({ ...store, plugins });
    await eventually(() => expect(windows.length).toBeGreaterThan(before));
    expectJoined(windows);
    expect([mostActive, reports.length]).toEqual([1, 1]);
  });

  test('a disabled plugin no longer runs', async () => {
    const store = fresh();
    const runs = { old: 0, kept: 0 };
    const plugin = (name, enabled) => ({ ...everySecond(() => runs[name]++, name), enabled });
    const first = await started({ ...store, plugins: [plugin('old')] });
    await eventually(() => expect(runs.old).toBeGreaterThan(0));
    await first.stop();
    runs.old = 0;
    await started({
      ...store,
      config: { keep: 'kept' },
      plugins: ['old', 'kept'].map((name) => plugin(name, (config) => config.keep === name)),
    });
    await eventually(() => expect(runs.kept).toBeGreaterThan(1));
    expect(runs.old).toBe(0);
  });

  test('each worker gets each event, in order, those from before a restart included', async () => {
    const store = fresh();
    const plugins = [recorder('Mail / 通知'), recorder('..')];
    const publisher = await started({ ...store, plugins, config: { notifications: { workers: false } } });
    const write = await writer(publisher);
    for (const id of [1, 2, 3]) await write(id);
    await publisher.stop();
    expect(plugins[0].events).toEqual([]);
    await (
      await writer(await started({ ...store, plugins }))
    )(4);
    for (const { events } of plugins)
      await eventually(() =>
        expect(events.map(({ resourceId }) => resourceId)).toEqual(['1', '2', '3', '4']),
      );
  });

  test('a worker that throws or hangs delays no other and no request; its events fail, and can be retried', async () => {
    captureReports();
    const store = fresh();
    const [healthy, release, attempts] = [recorder(), signal(), []];
    let isBroken = true;
    const flaky = {
      name: 'flaky',
      handle: ({ id }) => {
        attempts.push(id);
        return isBroken && Promise.reject('out of order');
      },
    };
    const options = {
      ...store,
      plugins: [{ name: 'stuck', handle: () => release }, flaky, healthy],
      config: { notifications: { attempts: 3, backoff: 20 } },
    };
    const write = await writer(await started(options));
    onTestFinished(() => release.fire());
    await write(1);
    await write(2);
    await eventually(() => expect(healthy.events).toHaveLength(2));

    const reader = await Runtime.open(options);
    onTestFinished(() => reader.stop());
    const failed = () => failedOf(options, 'flaky');
    await eventually(async () => expect(await failed()).toEqual(['1 out of order', '2 out of order']));
    expect(attempts).toHaveLength(6);
    isBroken = false;
    expect(await reader.backend.queues.retryFailed('flaky')).toBe(2);
    await eventually(() => expect(attempts).toHaveLength(8));
    expect([await failed(), healthy.events.length]).toEqual([[], 2]);
  });

  test('stop waits for the event in hand, which is then not delivered again', async () => {
    const store = fresh();
    const [began, log] = [signal(), []];
    const running = await started({
      ...store,
      plugins: [
        {
          name: 'w',
          handle: async () => {
            began.fire();
            await sleep(100);
            return log.push('handled');
          },
        },
      ],
    });
    await (
      await writer(running)
    )(1);
    await began;
    await running.stop();
    expect(log).toEqual(['handled']);
    const next = recorder('w');
    await (
      await writer(await started({ ...store, plugins: [next] }))
    )(2);
    await eventually(() => expect(next.events.map(({ resourceId }) => resourceId)).toEqual(['2']));
  });
}
