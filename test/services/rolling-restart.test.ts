import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { scratchFolder, writeFiles } from '../support/files.js';
import { eventually } from '../support/http.js';
import { findProgram, freePort, PECAN, start, startServer } from '../support/processes.js';

const CONFIG = `
import { setTimeout as sleep } from 'node:timers/promises';
import { abort, expose } from 'express-pecan';
import { isShuttingDown } from 'express-pecan/app';
export default {
  server: { drainDelay: Number(process.env.DELAY) },
  app: { root: { ready: expose(() => (isShuttingDown() ? abort(503) : 'yes')), save: expose(() => sleep(Math.random() * 30, String(process.pid))) } },
};`;

// It retries nothing, so that every failure shows.
const proxyConfig = (front, backs) => `
defaults
  mode http
  retries 0
  http-reuse always
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen app
  bind 127.0.0.1:${front}
  option httpchk GET /ready
  timeout check 5s
${backs.map((port) => `  server s${port} 127.0.0.1:${port} check inter 300 fall 1 rise 1`).join('\n')}
`;

/** Restarts each of two servers twice under the load of 20 clients, and counts the answers by status. */
async function restartUnderLoad(DELAY) {
  const cwd = scratchFolder({ 'pecan.config.js': CONFIG });
  const [front, ...ports] = [await freePort(), await freePort(), await freePort()];
  const serve = (port) => startServer('node', [PECAN, 'serve', '--port', port], { cwd, env: { DELAY } });
  const servers = await Promise.all(ports.map(serve));
  writeFiles(cwd, { 'haproxy.cfg': proxyConfig(front, ports) });
  start(findProgram('haproxy', ['/usr/sbin']), ['-db', '-f', join(cwd, 'haproxy.cfg')]);
  const url = `http://127.0.0.1:${front}`;
  await eventually(async () => expect((await fetch(`${url}/ready`)).status).toBe(200));

  const [statuses, pids] = [{}, new Set()];
  let isDone = false;
  async function client() {
    while (!isDone) {
      const answer = await fetch(`${url}/save`, { method: 'POST' }).catch(
        () => new Response('', { status: 599 }),
      );
      statuses[answer.status] = (statuses[answer.status] ?? 0) + 1;
      pids.add(Number(await answer.text()));
    }
  }
  const load = Promise.all(Array.from({ length: 20 }, client));
  try {
    for (const at of [0, 1, 0, 1]) {
      await sleep(300);
      servers[at].child.kill('SIGTERM');
      expect((await servers[at].exited).code).toBe(0);
      servers[at] = await serve(ports[at]);
      await eventually(() => expect(pids).toContain(servers[at].child.pid));
    }
  } finally {
    isDone = true;
    await load;
  }
  return statuses;
}

test('behind HAProxy, a rolling restart with drainDelay and a readiness route fails no request', async () => {
  const statuses = await restartUnderLoad(1500);
  expect(Object.keys(statuses)).toEqual(['200']);
  expect(statuses[200]).toBeGreaterThan(500);
});

test('without the delay, it does fail some', async () => {
  expect(Object.keys(await restartUnderLoad(0))).toContain('503');
});
