import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startPlugins } from 'express-pecan/plugins';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Runtime } from '../../src/plugins/runtime.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { captureReports, captureWarnings, eventually, signal } from '../support/http.js';
import {
  backendContract,
  everySecond,
  expectJoined,
  failedOf,
  recorder,
  shiftClock,
  started,
  writer,
} from './contract.js';
import { settingsContract } from './settings-contract.js';

describe('settings on files', () => settingsContract(() => ({ stateDir: tempFolder() })));

describe('the file back end', () =>
  backendContract(
    () => ({ stateDir: tempFolder() }),
    ({ stateDir }, name) => {
      writeFiles(stateDir, { [`queues/${name}`]: 'a file in the way' });
      return () => rmSync(join(stateDir, 'queues', name));
    },
  ));

const realTimeout = setTimeout;
const realSleep = (ms) => new Promise((resolve) => realTimeout(resolve, ms));
const filesIn = (folder) => readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.json'));

test('what format version 1 stored still opens', async () => {
  const stateDir = tempFolder();
  cpSync(new URL('fixtures/v1', import.meta.url), stateDir, { recursive: true });
  const [worker, starts] = [recorder(), []];
  await started({ stateDir, plugins: [worker, everySecond((start) => starts.push(start.toISOString()))] });
  expect(await (await Runtime.open({ stateDir })).backend.queues.retryFailed('recorder')).toBe(1);
  await eventually(() =>
    expect(worker.events.map(({ id }) => id).sort()).toEqual(['failed', 'published', 'retried']),
  );
  for (const event of worker.events)
    expect(event).toMatchObject({ author: 7, subResourceId: '2', resourceAfter: { title: 'Emma' } });
  await eventually(() => expect(starts[0]).toBe('2023-11-14T22:13:20.004Z'));
});

test('an event is on disk when its response arrives, and waits there until there is a worker', async () => {
  const stateDir = tempFolder();
  const first = await started({ stateDir });
  await (
    await writer(first)
  )(1);
  expect(filesIn(stateDir)).toHaveLength(1);
  await first.stop();
  const worker = recorder();
  await started({ stateDir, plugins: [worker] });
  await eventually(() => expect([worker.events.length, filesIn(stateDir)]).toEqual([1, []]));
});

test('an event that cannot be stored is reported, and the committed write is still acknowledged', async () => {
  const reports = captureReports();
  const stateDir = tempFolder({ outbox: 'a file in the way' });
  await (
    await writer(await started({ stateDir }))
  )(1);
  expect(reports).toEqual([expect.stringMatching(/POST "\/save\/1" is lost/)]);
  expect(readdirSync(join(stateDir, 'tmp'))).toEqual([]);
});

describe.each([
  ['torn', '{"version":1,"e', /torn/],
  ['empty', '', /torn/],
  ['newer', '{"version":3}', /version 3/],
  ['misshapen', '{"version":1}', /is not/],
])('a %s file', (_name, text, reason) => {
  test('as a window stops start-up, and is kept', async () => {
    const stateDir = tempFolder({ 'cron/ticker.json': text });
    await expect(startPlugins({ stateDir, plugins: [everySecond(() => {})] })).rejects.toMatchObject({
      code: 'PECAN_UNREADABLE_STATE',
      message: expect.stringMatching(reason),
    });
    expect(readFileSync(join(stateDir, 'cron/ticker.json'), 'utf8')).toBe(text);
  });

  test('as an event is reported and kept, holds up no other, and is delivered once mended', async () => {
    const reports = captureReports();
    const name = 'outbox/1700000/000/000-000000001-published.json';
    const stateDir = tempFolder({ [name]: text });
    const worker = recorder();
    await (
      await writer(await started({ stateDir, plugins: [worker] }))
    )(1);
    await eventually(() => expect(worker.events).toHaveLength(1));
    expect([reports, readFileSync(join(stateDir, name), 'utf8')]).toEqual([
      [expect.stringMatching(reason)],
      text,
    ]);
    cpSync(new URL(`fixtures/v1/${name}`, import.meta.url), join(stateDir, name));
    await eventually(() => expect(worker.events[1].id).toBe('published'));
  });
});

test('a window that is spoilt while running is reported, and not overwritten', async () => {
  const reports = captureReports();
  const stateDir = tempFolder({ 'cron/other.json': '' });
  await started({ stateDir, plugins: [everySecond(() => {})] });
  await eventually(() => expect(filesIn(stateDir)).toHaveLength(2));
  await eventually(() => expect(readdirSync(join(stateDir, 'locks/cron-ticker'))).toEqual([]));
  writeFileSync(join(stateDir, 'cron/ticker.json'), '{');
  await eventually(() => expect(reports[0]).toMatch(/torn/));
  expect(readFileSync(join(stateDir, 'cron/ticker.json'), 'utf8')).toBe('{');
});

test.each([
  ['spring', '2030-03-09T12:00:00Z', '30 2 * * *', ['2030-03-10T07:00', '2030-03-11T06:30']],
  ['autumn', '2030-11-02T12:00:00Z', '30 1 * * *', ['2030-11-03T05:30', '2030-11-04T06:30']],
])(
  'windows join over the daylight-saving change in %s, with one run a day',
  async (_season, now, expression, expected) => {
    vi.useFakeTimers({ now: new Date(now), toFake: ['Date', 'setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const stateDir = tempFolder();
    const windows = [];
    const running = await startPlugins({
      stateDir,
      config: { notifications: { enable: false } },
      plugins: [
        {
          name: 'nightly',
          timezone: 'America/New_York',
          interval: () => expression,
          run: (...window) => windows.push(window),
        },
      ],
    });
    for (let halfHour = 0; halfHour < 96; halfHour++) {
      vi.advanceTimersByTime(30 * 60_000);
      // The disk is real, so a run is given real time to end before the clock moves on.
      await realSleep(expected.includes(new Date().toISOString().slice(0, 16)) ? 500 : 2);
    }
    await running.stop();
    expect(windows.map(([, end]) => end.toISOString().slice(0, 16))).toEqual(expected);
    expectJoined(windows);
  },
);

test('what was added to the formats opens too', async () => {
  captureReports();
  const stateDir = tempFolder();
  cpSync(new URL('fixtures/v1-additions', import.meta.url), stateDir, { recursive: true });
  const options = { stateDir, config: { notifications: { attempts: 2 } } };
  const [starts, worker] = [[], recorder()];
  const first = await started({
    ...options,
    plugins: [everySecond((start) => starts.push(start.toISOString()))],
  });
  await (
    await writer(first)
  )(1);
  await eventually(() => expect(starts[0]).toBe('2023-11-14T22:13:20.004Z'));
  await started({ ...options, plugins: [worker] });
  await eventually(() =>
    expect(worker.events.map(({ id, resourceId }) => (id === 'held' ? id : resourceId))).toEqual([
      'held',
      '1',
    ]),
  );
  expect(await failedOf(options, 'recorder')).toEqual([expect.stringMatching(/process ended/)]);
});

test('events that were published, or put off, while the clock was ahead are not kept until that time', async () => {
  captureReports();
  const [stateDir, seen] = [tempFolder(), []];
  shiftClock(1e10);
  const ahead = await started({
    stateDir,
    plugins: [{ name: 'recorder', handle: () => Promise.reject(seen.push(1)) }],
  });
  const write = await writer(ahead);
  await write(1);
  await eventually(() => expect(seen).toHaveLength(1));
  await ahead.stop();
  await write(2);
  shiftClock(0);
  const worker = recorder();
  await started({ stateDir, plugins: [worker], config: { notifications: { attempts: 30 } } });
  await eventually(() => expect(worker.events).toHaveLength(2));
});

test('the limit of attempts holds on a disk that takes no new file', async () => {
  const reports = captureReports();
  const stateDir = tempFolder();
  let attempts = 0;
  const handle = () => {
    rmSync(join(stateDir, 'tmp'), { recursive: true });
    writeFiles(stateDir, { tmp: 'no room' });
    throw new Error(`attempt ${++attempts}`);
  };
  const options = {
    stateDir,
    plugins: [{ name: 'w', handle }],
    config: { notifications: { attempts: 3, backoff: 0 } },
  };
  await (
    await writer(await started(options))
  )(1);
  await eventually(async () => expect(await failedOf(options, 'w')).toHaveLength(1));
  expect([attempts, reports]).toEqual([3, [expect.stringMatching(/gave up.*attempt 3/s)]]);
});

test('a run with no timeout that holds up its ticks is reported', async () => {
  const reports = captureReports();
  const [began, release] = [signal(), signal()];
  await started({
    stateDir: tempFolder(),
    plugins: [
      everySecond(() => {
        began.fire();
        return release;
      }),
    ],
  });
  onTestFinished(() => release.fire());
  await began;
  const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 20_000);
  await eventually(() =>
    expect(reports).toEqual([expect.stringMatching(/'ticker' is held up.*20 s/)]),
  ).finally(() => later.mockRestore());
});

test('windows trail the clock by their lag, and still join', async () => {
  const windows = [];
  const ticker = { ...everySecond((start, end) => windows.push([start, end, Date.now() - end])), lag: 5000 };
  await started({ stateDir: tempFolder(), plugins: [ticker] });
  await eventually(() => expect(windows.length).toBeGreaterThan(1));
  expectJoined(windows);
  for (const [, , behind] of windows) expect(behind).toBeGreaterThanOrEqual(5000);
});

test('a plugin has the config before it is asked anything, unless it has one of its own', async () => {
  const warnings = captureWarnings();
  const seen = [];
  const plugin = (name, own) => ({
    ...recorder(name),
    ...own,
    enabled() {
      return seen.push(this.config);
    },
  });
  const config = { currency: 'EUR' };
  await started({
    stateDir: tempFolder(),
    config,
    plugins: [plugin('a'), plugin('b', { config: 'mine', timeout: '5s' })],
  });
  expect([seen, warnings]).toEqual([[config, 'mine'], [expect.stringMatching(/'b': 'timeout' is ignored/)]]);
});

test('a clock that was a year behind does not have that year covered again', async () => {
  captureReports();
  const windows = [];
  await started({
    stateDir: tempFolder(),
    plugins: [everySecond((start, end) => windows.push([+start, +end]))],
  });
  await eventually(() => expect(windows).not.toEqual([]));
  shiftClock(-365 * 24 * 3600_000);
  await eventually(() => expect(windows.at(-1)[1]).toBeLessThan(windows[0][1]));
  shiftClock(0);
  await eventually(() => expect(windows.at(-1)[1]).toBeGreaterThan(windows[0][1]));
  expect(Math.max(...windows.slice(1).map(([start, end]) => end - start))).toBeLessThan(60_000);
});

test('a jump that is shorter than the schedule leaves no gap', async () => {
  const reports = captureReports();
  vi.useFakeTimers({
    now: new Date('2030-01-02T05:00Z'),
    toFake: ['Date', 'setTimeout', 'clearTimeout', 'performance'],
  });
  onTestFinished(() => vi.useRealTimers());
  const yesterday = '2030-01-01T07:00:00.000Z';
  const stateDir = tempFolder({
    'cron/daily.json': JSON.stringify({ version: 1, end: yesterday, tick: yesterday }),
  });
  const starts = [];
  const daily = {
    name: 'daily',
    timezone: 'UTC',
    interval: () => '0 7 * * *',
    run: (start) => starts.push(start.toISOString()),
  };
  const { stop } = await startPlugins({
    stateDir,
    plugins: [daily],
    config: { notifications: { enable: false } },
  });
  for (const time of ['07:00', '05:02', '07:00']) {
    vi.setSystemTime(new Date(`2030-01-02T${time}Z`));
    vi.advanceTimersByTime(60_000);
    await realSleep(400);
  }
  await stop();
  expect([starts, reports]).toEqual([[yesterday, yesterday], [expect.stringMatching(/wrong clock/)]]);
});

test('an event that cannot be moved keeps its wait and its own error', async () => {
  const reports = captureReports();
  const stateDir = tempFolder({ failed: 'no room' });
  const options = {
    stateDir,
    plugins: [{ name: 'w', handle: () => Promise.reject(new Error('smtp down')) }],
    config: { notifications: { attempts: 1 } },
  };
  await (
    await writer(await started(options))
  )(1);
  await eventually(() => expect(reports.join()).toMatch(/cannot be moved/));
  rmSync(join(stateDir, 'failed'));
  await eventually(async () => expect(await failedOf(options, 'w')).toEqual(['1 smtp down']));
});
