// This is plain JavaScript without Vitest, so that the benchmarks can use it too.
import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** `.ci/run` installs the servers that Debian lacks here. */
export const CONDA_PROGRAMS = fileURLToPath(new URL('../../.servers/bin', import.meta.url));

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export function findProgram(name, extraFolders = []) {
  const path = [...extraFolders, ...process.env.PATH.split(delimiter)]
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!path) throw new Error(`${name} is not installed. See docs/reference/development.md.`);
  return path;
}

/** Starts the database server that `launch` spawns, and waits until its log matches `ready`. `remove` also deletes `folder`. */
export async function runDatabase(launch, { ready, folder, stopSignal, removeSignal }) {
  let server;
  const start = () =>
    new Promise((isReady, failed) => {
      let log = '';
      server = launch();
      for (const output of [server.stdout, server.stderr])
        output?.on('data', (text) => {
          log = log.slice(-2000) + text;
          if (ready.test(log)) isReady();
        });
      server.on('exit', () => failed(new Error(log)));
    });
  async function stop(signal = stopSignal) {
    if (server.kill(signal)) await once(server, 'exit');
  }
  async function remove() {
    await stop(removeSignal);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
  await start();
  return { pid: () => server.pid, start, stop, remove };
}
