import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { dirname } from 'node:path';
import { findConfig } from '../app/load-config.js';
import { FolderWatch, type Watching } from './folder-watch.js';
import { untilStopped } from './signals.js';

const SETTLE_MS = 100;
const STOP_MS = 3000;

async function stop(child: ChildProcess | undefined, patience?: number): Promise<void> {
  if (!child || child.exitCode !== null || child.signalCode !== null) return;
  const deadline = patience && setTimeout(() => child.kill('SIGKILL'), patience);
  child.removeAllListeners('exit').kill('SIGTERM');
  await once(child, 'exit');
  clearTimeout(deadline);
}

/** Runs `pecan serve` in a child, and starts it afresh on each change, whether or not the last one lived. */
export async function superviseServer(path: string | undefined, port: number | undefined): Promise<void> {
  const file = findConfig(path);
  let child: ChildProcess | undefined;
  let restarts = Promise.resolve();
  let timer: NodeJS.Timeout | undefined;
  let isStopping = false;

  function start(): void {
    if (isStopping) return;
    child = fork(process.argv[1] as string, [
      'serve',
      file,
      ...(port === undefined ? [] : ['--port', String(port)]),
    ]);
    child.on('exit', () => console.error('pecan: the server stopped. Waiting for a change.'));
    child.on('message', (watching: Watching) => {
      if (!Array.isArray(watching.ignored)) return;
      folders.watching = watching;
      if (watching.templates) folders.add(watching.templates);
    });
  }

  const folders = new FolderWatch((changed) => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      console.log(`${changed} changed. Restarting.`);
      restarts = restarts.then(() => stop(child, STOP_MS)).then(start);
    }, SETTLE_MS);
  });
  folders.add(dirname(file));
  start();

  await untilStopped(() => child?.kill('SIGKILL'));
  isStopping = true;
  await restarts;
  await stop(child);
}
