import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Backend, RelayedQueues, Retries, Windows, WorkerRecords } from '../backend.js';
import { decodeWindow, encodeWindow, FIRST_WINDOW, storedName } from '../formats.js';
import { list, readText, type Disk } from './disk.js';
import { FileQueues } from './file-queues.js';
import { lockFor } from './lock.js';

export function fileWindows(disk: Disk, running = new Set<Promise<void>>()): Windows {
  const pathOf = (name: string): string => join(disk.root, 'cron', `${storedName(name)}.json`);
  return {
    async read(name) {
      const text = await readText(pathOf(name));
      return text === undefined ? FIRST_WINDOW : decodeWindow(text, pathOf(name));
    },
    write: (name, window) => disk.write(pathOf(name), encodeWindow(window)),
    serve: (name, run) => (tick) => {
      const lock = lockFor(disk, `cron-${storedName(name)}`);
      const attempt = lock
        .acquire()
        .then((isOurs) => (isOurs ? run(tick).finally(() => lock.release()) : undefined));
      running.add(attempt);
      return attempt.finally(() => running.delete(attempt));
    },
  };
}

function fileWorkers(disk: Disk): WorkerRecords {
  const folder = join(disk.root, 'workers');
  return {
    async read() {
      const keys = (await list(folder)).filter((key) => !key.includes('.'));
      const entries = await Promise.all(
        keys.map(async (key) => [key, await readText(join(folder, key))] as const),
      );
      return Object.fromEntries(entries.filter(([, text]) => text !== undefined)) as Record<string, string>;
    },
    write: (key, text) => disk.write(join(folder, key), text),
    remove: (key) => rm(join(folder, key), { force: true }),
  };
}

/** Makes the default back end, which keeps everything in files under `stateDir`. */
export function fileBackend(disk: Disk, retries: Retries): Backend<RelayedQueues> {
  const running = new Set<Promise<void>>();
  const queues = new FileQueues(disk, retries);
  return {
    isOnDisk: true,
    windows: fileWindows(disk, running),
    queues,
    workers: fileWorkers(disk),
    checkReachable: () => Promise.resolve(),
    drain: async () => void (await Promise.allSettled([...running, queues.drain()])),
    close: () => Promise.resolve(),
  };
}
