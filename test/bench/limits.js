// The costliest requests that the default limits allow, against a small heap. BASELINE names another build's index.js.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { interleave, printRatio, printResult } from './harness.js';

const HEAP_MB = 128;
const MIB = 2 ** 20;
const OWN_BUILD = new URL('../../dist/index.js', import.meta.url).href;
const GOOD = JSON.stringify(Object.fromEntries([...'abcdefghij'].map((key) => [key, 'x'])));

const itemsOf = (item, size) =>
  Array(Math.floor(size / (item.length + 1)))
    .fill(item)
    .join();
const json = (...parts) => ({
  headers: { 'Content-Type': 'application/json' },
  body: `{"lines":[${parts.join()}]}`,
});
const asPage = ({ headers, body }) => ({ headers: { ...headers, Accept: 'text/html' }, body });
function multipart(count, text) {
  const body = new FormData();
  for (let at = 0; at < count; at++) body.append('lines', text);
  return { body };
}
const FULL = MIB - 20;

const CASES = [
  ['400 text fields of 1 MB', 'rows', 413, () => multipart(400, 'x'.repeat(1e6))],
  ['10 fields of 1 MB of JSON', 'rows', 413, () => multipart(10, `{"a":[${itemsOf('{}', 1e6)}]}`)],
  ['a field of 1 MB of bad rows', 'rows', 400, () => multipart(1, `[${itemsOf('{}', 1e6)}]`)],
  ['1 MiB of bad rows', 'rows', 400, () => json(itemsOf('{}', FULL))],
  ['bad rows after good ones', 'rows', 400, () => json(itemsOf(GOOD, FULL / 2), itemsOf('{}', FULL / 2))],
  ['900 bad rows after good ones', 'rows', 400, () => json(itemsOf(GOOD, FULL - 2700), itemsOf('{}', 2700))],
  ['1 MiB that fails a refinement', 'refined', 400, () => json(itemsOf('1', FULL))],
  ['1 MiB of JSON, refilled', 'form', 400, () => asPage(json(itemsOf('1', FULL)))],
  ['10 MB of quotes, refilled', 'form', 400, () => asPage(multipart(10, '"'.repeat(1e6)))],
  ['1 MiB of quotes, refilled', 'form', 400, () => asPage(multipart(1, '"'.repeat(MIB)))],
  ['1,000 fields of quotes, refilled', 'form', 400, () => asPage(multipart(1000, '"'.repeat(1000)))],
];

async function startServer(library, build) {
  const child = fork(fileURLToPath(new URL('limit-server.js', import.meta.url)), [library, build], {
    execArgv: [`--max-old-space-size=${HEAP_MB}`],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const [port] = await once(child, 'message');
  async function post(path, request) {
    const answer = await fetch(`http://127.0.0.1:${port}/${path}`, { method: 'POST', ...request });
    return (await answer.arrayBuffer(), answer.status);
  }
  return { post, stop: () => child.kill() };
}

async function timeOf(work) {
  const start = performance.now();
  return [await work(), performance.now() - start];
}

export default async function limits() {
  for (const library of ['Zod', 'Valibot', 'ArkType']) {
    for (const [title, path, expected, makeRequest] of CASES) {
      const [server, request] = [await startServer(library, OWN_BUILD), makeRequest()];
      const [status, ms] = await timeOf(() => server.post(path, request).catch(() => 'nothing'));
      const isUp = (await server.post('rows', json(GOOD)).catch(() => 0)) === 200;
      printResult(
        `limits: ${library}, ${title}`,
        `${status} in ${ms.toFixed(0)} ms`,
        isUp && status === expected,
        `${expected}, and still up`,
      );
      server.stop();
    }
    if (process.env.BASELINE) await compareValidInput(library);
  }
}

async function compareValidInput(library) {
  const servers = {
    now: await startServer(library, OWN_BUILD),
    before: await startServer(library, process.env.BASELINE),
  };
  for (const [size, count] of [
    [1000, 300],
    [30_000, 100],
    [FULL, 10],
  ]) {
    const request = json(itemsOf(GOOD, size));
    async function sendAll(name) {
      for (let at = 0; at < count; at++)
        if ((await servers[name].post('rows', request)) !== 200) throw new Error('It was refused.');
    }
    const times = await interleave(
      Object.keys(servers),
      async (name) => (await timeOf(() => sendAll(name)))[1],
    );
    printRatio(
      `limits: ${library}, time for ${size} valid bytes, against BASELINE`,
      times.now,
      times.before,
      { atMost: 1 },
    );
  }
  for (const server of Object.values(servers)) server.stop();
}
