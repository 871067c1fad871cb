import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startPlugins } from '../../dist/plugins/index.js';
import { printResult, scratch } from './harness.js';

const sample = JSON.parse(
  readFileSync(
    new URL('../plugins/fixtures/v1/outbox/1700000/000/000-000000001-published.json', import.meta.url),
  ),
);

/** An outbox in the stored format, as a hundred writes a second would leave it. */
function fillOutbox(count) {
  const stateDir = mkdtempSync(join(scratch, 'state-'));
  for (let id = 0; id < count; id++) {
    const time = String(1_700_000_000_000 + id * 10);
    const file = join(
      stateDir,
      'outbox',
      time.slice(0, 7),
      time.slice(7, 10),
      `${time.slice(10)}-000000000-e${id}.json`,
    );
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, JSON.stringify({ ...sample, event: { ...sample.event, id: `e${id}` } }));
  }
  return stateDir;
}

function liveHeap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function drain(count, redis) {
  const stateDir = fillOutbox(count);
  let [handled, heap, paused, finish] = [0, 0, 0];
  const finished = new Promise((resolve) => (finish = resolve));
  const handle = ({ id }) => {
    assert.equal(id, `e${handled++}`);
    if (handled === count) finish();
    if (handled % (count / 10) !== 0) return;
    const start = performance.now();
    heap = Math.max(heap, liveHeap());
    paused += performance.now() - start;
  };
  const start = performance.now();
  const running = await startPlugins({ stateDir, redis, plugins: [{ name: 'worker', handle }] });
  await finished;
  const seconds = (performance.now() - start - paused) / 1000;
  await running.stop();
  return { seconds, heap: heap / 1e6 };
}

async function compare(name, redis) {
  const [small, large] = [await drain(10_000, redis), await drain(100_000, redis)];
  const ratio = large.seconds / small.seconds;
  printResult(
    `backlog in ${name}: 100,000 events (${large.seconds.toFixed(1)} s) over 10,000 (${small.seconds.toFixed(1)} s)`,
    ratio.toFixed(1),
    ratio <= 12,
    'about 10',
  );
  printResult(
    `backlog in ${name}: most live heap`,
    `${large.heap.toFixed(1)} MB, ${small.heap.toFixed(1)} MB`,
    large.heap < small.heap * 1.25,
    'flat',
  );
}

export default async function backlog() {
  await compare('files');
  const socket = join(scratch, 'redis.sock');
  const server = spawn('redis-server', [
    '--port',
    '0',
    '--unixsocket',
    socket,
    '--appendonly',
    'yes',
    '--dir',
    scratch,
  ]);
  try {
    await once(server.stdout, 'data');
    await compare('Redis', { path: socket });
  } finally {
    server.kill();
    await once(server, 'exit');
  }
}
