import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROUNDS = Number(process.env.ROUNDS ?? 9);
export const SECONDS = Number(process.env.SECONDS_PER_ROUND ?? 2);

export const scratch = mkdtempSync(join(tmpdir(), 'pecan-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

/** The server has core 0 and the load has core 1. PROFILE names a folder for the servers' CPU profiles. */
export async function startServer([name, options = {}], flags = []) {
  const profile = process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${process.env.PROFILE}`] : [];
  const main = fileURLToPath(new URL('servers/main.js', import.meta.url));
  const child = spawn(
    'taskset',
    ['-c', '0', process.execPath, ...profile, ...flags, main, name, JSON.stringify(options)],
    {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      env: { ...process.env, NODE_ENV: 'production' },
    },
  );
  const [port] = await once(child, 'message');
  async function ask(question) {
    child.send(question);
    return (await once(child, 'message'))[0];
  }
  return {
    origin: `http://127.0.0.1:${port}`,
    ask,
    memory: () => ask('memory'),
    stop() {
      child.disconnect();
      return once(child, 'exit');
    },
  };
}

export async function onLoadCore(command, ...args) {
  return (await promisify(execFile)('taskset', ['-c', '1', command, ...args])).stdout;
}

/** Requests a second, by wrk. */
export async function rate(origin, { path, type, body, headers = {} }, seconds = SECONDS) {
  const script = join(scratch, 'request.lua');
  writeFileSync(
    script,
    body
      ? `wrk.method = "POST"\nwrk.headers["Content-Type"] = "${type}"\nwrk.body = ${JSON.stringify(body)}`
      : '',
  );
  const report = await onLoadCore(
    'wrk',
    '-t1',
    '-c32',
    `-d${seconds}s`,
    '--timeout',
    '10s',
    ...Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    '-s',
    script,
    origin + path,
  );
  if (/Non-2xx|Socket errors/.test(report)) throw new Error(`Requests failed:\n${report}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(report)[1]);
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Measures each contender once a round, in an order that alternates, so that drift favours none. */
export async function interleave(names, measure, rounds = ROUNDS) {
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) samples[name].push(await measure(name));
  }
  return samples;
}

export function printResult(label, figure, isMet, target) {
  console.log(
    `${label.padEnd(74)} ${figure.padEnd(24)} ${target ? `${isMet ? 'met' : 'MISSED'}: ${target}` : ''}`,
  );
  if (target && !isMet) process.exitCode = 1;
}

/** The median of the rounds' own ratios, and their range. */
export function printRatio(label, ours, theirs, { atLeast, atMost } = {}) {
  const ratios = ours.map((value, round) => value / theirs[round]);
  const [middle, low, high] = [median(ratios), Math.min(...ratios), Math.max(...ratios)];
  const target = atLeast ? `at least ${atLeast}` : atMost && `at most ${atMost}`;
  printResult(
    label,
    `${middle.toFixed(2)} (${low.toFixed(2)} to ${high.toFixed(2)})`,
    atLeast ? middle >= atLeast : middle <= atMost,
    target,
  );
}

export function liveMemory() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
