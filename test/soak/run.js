// npm run soak [-- requests [seed [express package]]]
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { KINDS } from './requests.js';

const [total = 1_000_000, seed = 1, expressPackage = 'express'] = process.argv.slice(2);
const HEAP_CAP_MB = 96;
const IS_LONG = total >= 500_000;
const PARTS = 10;
const STALL_MS = 20_000;
const DECK = Object.entries(KINDS).flatMap(([kind, [weight]]) => Array(weight).fill(kind));

let randomState = Number(seed);
const random = (below) => {
  randomState = (randomState * 48271) % 2147483647;
  return randomState % below;
};

const directory = mkdtempSync(join(tmpdir(), 'pecan-soak-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
const server = fork(new URL('server.js', import.meta.url), [directory, expressPackage], {
  execArgv: ['--expose-gc', `--max-old-space-size=${HEAP_CAP_MB}`],
});
const crashed = (code, signal) => assert.fail(`The server ended with ${signal ?? code}.`);
server.on('exit', crashed);
const [port] = await once(server, 'message');
const inspect = async () => {
  server.send('inspect');
  return (await once(server, 'message'))[0];
};

let sent = 0;
async function load(count) {
  const agent = new Agent({ keepAlive: true });
  const last = sent + count;
  const stall = setTimeout(
    () => assert.fail(`No answer for ${STALL_MS} ms, after ${sent} requests.`),
    STALL_MS,
  );
  async function client() {
    while (sent < last) {
      const kind = DECK[random(DECK.length)];
      const [, allowed, send] = KINDS[kind];
      const status = await send({ port, agent, random, id: `r${sent++}` }).catch((error) => error.message);
      assert.ok(allowed.includes(status), `${kind} got ${status}`);
      stall.refresh();
    }
  }
  await Promise.all(Array.from({ length: 32 }, client));
  clearTimeout(stall);
  agent.destroy();
}

const code = [];
async function settled(held) {
  let state;
  // The last requests are held for up to a second, for the sake of shutdown.
  if (IS_LONG) await sleep(1100);
  for (let turn = 0; turn < 50 && !isDeepStrictEqual(state?.held, held); turn++)
    state = await sleep(200).then(inspect);
  assert.deepEqual({ faults: state.faults, held: state.held }, { faults: [], held });
  code.push(state.code / 1e6);
  return state.memory / 1e6;
}

const { held } = await inspect();
// The first requests fill caches and compile code, which is no leak.
await load(Math.min(total, 20_000));
const memory = [await settled(held)];
const start = performance.now();
for (let part = 0; part < PARTS; part++) {
  await load(Math.ceil(total / PARTS));
  memory.push(await settled(held));
}
const seconds = Math.round((performance.now() - start) / 1000);

console.log(`${total} requests in ${seconds} s under a ${HEAP_CAP_MB} MB heap cap, with no fault.`);
const { transfers } = await inspect();
assert.ok(transfers > 0, 'No transfer was stored.');
console.log(`${transfers} transfers were stored, and the total never changed.`);
console.log(`Held before and after: ${JSON.stringify(held)}.`);
console.log(
  `Live MB at the start and after each tenth: ${memory.map((megabytes) => megabytes.toFixed(1)).join(', ')}.`,
);
console.log(
  `Of which compiled code and its metadata: ${code.map((megabytes) => megabytes.toFixed(1)).join(', ')}.`,
);
server.off('exit', crashed).disconnect();
// Rare paths go on being compiled for a while. A leak would not level off, which only a long run can show.
if (IS_LONG) assert.ok(memory[PARTS] < memory[PARTS / 2] * 1.03, 'Live memory is still growing.');
