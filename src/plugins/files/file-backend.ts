import { join } from 'node:path';
import { messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Backend, Queues, Retries, Windows } from '../backend.js';
import { decodeWindow, encodeWindow, FIRST_WINDOW, storedName } from '../formats.js';
import type { EventWorker } from '../plugin.js';
import { Pump } from '../waiting.js';
import { readText, type Disk } from './disk.js';
import { EventFolder, type Entry } from './event-folder.js';
import { Lock } from './lock.js';

/** A failed event is never "not yet due", even after the clock was set back. */
const END_OF_TIME = 9_999_999_999_999;

export function lockFor(disk: Disk, job: string): Lock {
  return new Lock(join(disk.root, 'locks', job));
}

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

/** The embedded default: everything is a file under `stateDir`. */
export function fileBackend(disk: Disk, retries: Retries): Backend {
  const running = new Set<Promise<void>>();
  const consumers = new Map<string, { pump: Pump; lock: Lock }>();
  const folder = (kind: 'queues' | 'failed', name: string): EventFolder =>
    new EventFolder(disk, join(disk.root, kind, storedName(name)));

  async function deliver(worker: EventWorker, queue: EventFolder, entry: Entry): Promise<void> {
    try {
      await worker.handle(structuredClone(entry.event));
    } catch (error) {
      const attempts = (entry.attempts ?? 0) + 1;
      const stored = { event: entry.event, attempts, error: messageOf(error) };
      if (attempts < retries.attempts)
        await queue.add(stored, Math.min(Date.now() + retries.backoff * 2 ** (attempts - 1), END_OF_TIME));
      else {
        await folder('failed', worker.name).add(stored);
        report(`the worker '${worker.name}' gave up on event ${entry.event.id}`, error);
      }
    }
    await queue.remove(entry);
  }

  const queues: Queues = {
    async add(name, entries) {
      await folder('queues', name).share(entries);
      consumers.get(name)?.pump.wake();
    },
    consume(worker) {
      const queue = folder('queues', worker.name);
      const lock = lockFor(disk, `worker-${storedName(worker.name)}`);
      const pump = new Pump(`the queue of '${worker.name}' cannot be read`, async (self) => {
        if (!(await lock.acquire())) return;
        for await (const entry of queue.due()) {
          if (self.isStopping || !lock.isHeld) return;
          await deliver(worker, queue, entry);
        }
      });
      consumers.set(worker.name, { pump, lock });
    },
    async *failed(name) {
      for await (const { event, error = '' } of folder('failed', name).due(END_OF_TIME))
        yield { event, error };
    },
    async retryFailed(name) {
      const failed = folder('failed', name);
      let count = 0;
      // Only what has failed by now: a running worker may be failing them again.
      for await (const entry of failed.due()) {
        await folder('queues', name).add({ event: entry.event });
        await failed.remove(entry);
        count++;
      }
      return count;
    },
  };

  return {
    windows: fileWindows(disk, running),
    queues,
    checkReachable: () => Promise.resolve(),
    async stop() {
      await Promise.allSettled([
        ...running,
        ...[...consumers.values()].map(({ pump, lock }) => pump.stop().then(() => lock.release())),
      ]);
    },
  };
}
