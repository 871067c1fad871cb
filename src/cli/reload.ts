import type { ChildProcess } from 'node:child_process';
import { dirname } from 'node:path';
import { findConfig } from '../app/load-config.js';
import { startChild, stopChild, untilSupervisorStopped } from './children.js';
import { FolderWatcher, type WatchSettings } from './folder-watcher.js';

const DEBOUNCE_MS = 100;
const STOP_MS = 3000;

function reportExit(): void {
  console.error('pecan: the server stopped. Waiting for a change.');
}

/** Runs `pecan serve` in a child process, and restarts it on each change, even if it has crashed. */
export async function superviseServer(path: string | undefined, port: number | undefined): Promise<void> {
  const file = findConfig(path);
  let child: ChildProcess | undefined;
  let restarts = Promise.resolve();
  let timer: NodeJS.Timeout | undefined;
  let isStopping = false;

  function start(): void {
    if (isStopping) return;
    child = startChild(['serve', file, ...(port === undefined ? [] : ['--port', String(port)])], {
      PECAN_RELOADING: '1',
    });
    child.on('exit', reportExit);
    child.on('message', (settings: WatchSettings) => {
      if (!Array.isArray(settings.ignored)) return;
      folders.settings = settings;
      if (settings.templates) folders.add(settings.templates);
    });
  }

  async function stop(timeoutMs?: number): Promise<void> {
    if (child) await stopChild(child.off('exit', reportExit), 'SIGTERM', timeoutMs);
  }

  const folders = new FolderWatcher((changed) => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      console.log(`${changed} changed. Restarting.`);
      restarts = restarts.then(() => stop(STOP_MS)).then(start);
    }, DEBOUNCE_MS);
  });
  folders.add(dirname(file));
  start();

  await untilSupervisorStopped();
  isStopping = true;
  await restarts;
  await stop();
}
