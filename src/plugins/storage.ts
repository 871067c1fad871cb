// Opens the storage that the settings choose.
import type { PluginSettings } from '../app/plugin-settings.js';
import { codeOf } from '../core/errors.js';
import { reporting } from '../core/report.js';
import { warn } from '../core/warnings.js';
import type { Backend, Backlog, EventStore, Retries } from './backend.js';
import type { Consumer } from './events/consumer.js';
import { Outbox } from './events/outbox.js';
import { WorkerList } from './events/worker-list.js';
import type { Disk } from './files/disk.js';
import { fileBackend, fileWindows } from './files/file-backend.js';
import { FIRST_WINDOW, type Window } from './formats.js';
import { BossOutbox } from './pg-boss/boss-outbox.js';
import { BossQueues } from './pg-boss/boss-queues.js';
import { bossRecords, bossWindows } from './pg-boss/boss-records.js';
import { Boss } from './pg-boss/boss.js';
import { Connection } from './redis/connection.js';
import { redisBackend } from './redis/redis-backend.js';

/** A back end, with the way by which events enter its queues. */
export interface Storage {
  backend: Backend;
  workerList: WorkerList;
  outbox: EventStore;
  /** Readies the windows of these cron plugins. It throws for one that cannot be read, where that is known at once. */
  prepareWindows(names: string[]): Promise<void>;
}

/** What every storage is opened with. */
export interface StorageOptions extends Pick<PluginSettings, 'redis' | 'pgBoss'> {
  disk: Disk;
  retries: Retries;
  workers: Consumer[];
}

export function openStorage(options: StorageOptions): Promise<Storage> {
  return options.pgBoss ? openPgBoss(options) : openFilesOrRedis(options);
}

/** Counts a worker's events, with those that have yet to reach its queue. */
export async function statusIn(storage: Storage, name: string): Promise<Backlog & { failed: number }> {
  const status = await storage.backend.queues.status(name);
  for (const { waiting, oldest } of await storage.outbox.backlogsOf(name)) {
    status.waiting += waiting;
    status.oldest = Math.min(status.oldest, oldest);
  }
  return status;
}

async function openFilesOrRedis({ disk, retries, workers, redis }: StorageOptions): Promise<Storage> {
  const backend = redis
    ? redisBackend(await Connection.open(redis), retries, fileWindows(disk))
    : fileBackend(disk, retries);
  const workerList = new WorkerList(backend.workers, workers);
  async function prepareWindows(names: string[]): Promise<void> {
    if (backend.isOnDisk && names.length > 0) await disk.prepare();
    // A window in Redis that cannot be read is reported at each tick.
    for (const name of names) await fileWindows(disk).read(name);
  }
  return { backend, workerList, outbox: new Outbox(disk, backend.queues, workerList), prepareWindows };
}

/** Files, or Redis if that is set too, are only read, for what the application stored there before it moved. */
async function openPgBoss(options: StorageOptions): Promise<Storage> {
  const boss = await Boss.open(options.pgBoss?.boss);
  const queues = new BossQueues(boss, options.retries);
  const workers = bossRecords(boss, 'workers');
  const workerList = new WorkerList(workers, options.workers);
  const outbox = new BossOutbox(options.pgBoss?.db, queues, workerList);
  await outbox.start();
  const former = await openFilesOrRedis(options).catch(async (error: unknown) => {
    await outbox.stop();
    throw error;
  });
  await reporting('the former storage cannot be read', () => warnOfEventsLeft(former).catch(ignoreNoFolder));

  async function formerWindow(name: string): Promise<Window> {
    await former.backend.checkReachable();
    return (await former.backend.windows.read(name).catch(ignoreNoFolder)) ?? FIRST_WINDOW;
  }
  const windows = bossWindows(boss, formerWindow);
  const backend: Backend = {
    isOnDisk: false,
    windows,
    queues,
    workers,
    checkReachable: () => Promise.resolve(),
    drain: () => boss.drain(),
    close: () => former.backend.close(),
  };
  // Each window is copied now, since the former storage may be gone by the plugin's next run.
  async function prepareWindows(names: string[]): Promise<void> {
    for (const name of names) await windows.adopt(name);
  }
  return { backend, workerList, outbox, prepareWindows };
}

async function warnOfEventsLeft(former: Storage): Promise<void> {
  await former.backend.checkReachable();
  const names = [...(await former.workerList.read()).keys()];
  for (const name of names.length > 0 ? names : ['its first worker']) {
    const { waiting, failed } = await statusIn(former, name);
    if (waiting + failed > 0)
      warn({
        code: 'PECAN_EVENTS_LEFT',
        message: `The former storage has ${waiting} waiting and ${failed} failed event(s) for ${name}, which 'pgBoss' does not take over. Run 'pecan worker' without 'pgBoss' until they are handled.`,
      });
  }
}

/** With pg-boss, `stateDir` need not be a folder that this process may enter. */
function ignoreNoFolder(error: unknown): undefined {
  if (!['ENOTDIR', 'EACCES'].includes(String(codeOf(error)))) throw error;
}
