// What both back ends promise. `fresh` gives the options of an empty one.
import { setTimeout as sleep } from 'node:timers/promises';
import { expose } from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import { expect, onTestFinished, test } from 'vitest';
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
  const app = await serveTree({ save: expose((_id) => 'ok') }, { hooks: [hook] });
  return (id) => app.post(`/save/${id}`).expect(200);
}

export function backendContract(fresh) {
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
      handle: ({ id }) => (attempts.push(id), isBroken && Promise.reject('out of order')),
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
    const failed = async () => {
      const rows = [];
      for await (const { event, error } of reader.backend.queues.failed('flaky'))
        rows.push(`${event.resourceId} ${error}`);
      return rows.sort();
    };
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
      plugins: [{ name: 'w', handle: async () => (began.fire(), await sleep(100), log.push('handled')) }],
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
