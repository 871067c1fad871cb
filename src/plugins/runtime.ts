import { resolve } from 'node:path';
import type { Config } from '../app/config-types.js';
import { folderOf } from '../app/config.js';
import type { NotificationSettings, PluginSettings } from '../app/plugin-settings.js';
import { finishInTime, type ShutdownSettings } from '../app/shutdown.js';
import {
  aBoolean,
  aFunction,
  aList,
  anObject,
  aString,
  between,
  checkOptions,
  checkValue,
  either,
  type Rule,
} from '../core/options.js';
import { within } from '../core/within.js';
import type { Backend, Backlog } from './backend.js';
import { Schedule } from './cron/schedule.js';
import { Consumer } from './events/consumer.js';
import { Outbox } from './events/outbox.js';
import { WorkerList } from './events/worker-list.js';
import { Disk } from './files/disk.js';
import { fileBackend, fileWindows } from './files/file-backend.js';
import type { PreferencesPlugin } from './plugin.js';
import { Connection } from './redis/connection.js';
import { redisBackend } from './redis/redis-backend.js';
import { collectPlugins, type Registry } from './registry.js';
import { throttledReporter } from './waiting.js';

/** The options of `startPlugins`. */
export interface PluginOptions extends Pick<PluginSettings, 'plugins' | 'stateDir' | 'redis'> {
  /**
   * The config that plugins receive. Its `plugins` are started too, and its `stateDir` and `redis` are the
   * defaults.
   */
  config?: PluginSettings & Record<string, unknown>;
}

/** How long start-up waits to register its workers, so that a Redis that is down cannot block it. */
const ANNOUNCE_MS = 2000;
/** How long the calls that a shutdown aborted get to be recorded as failed. */
const ABORTED_MS = 1000;
const aRedis: Rule = either(
  ['a redis:// URL', (value) => typeof value === 'string' && /^(rediss?:\/\/|\/)/.test(value)],
  anObject,
);

function checkSettings(options: PluginOptions): void {
  checkOptions('startPlugins', options, {
    plugins: aList,
    config: anObject,
    stateDir: aString,
    redis: aRedis,
  });
  const { cron = {}, notifications = {}, redis } = options.config ?? {};
  checkOptions('cron', cron, { enable: aBoolean });
  checkOptions('notifications', notifications, {
    enable: aBoolean,
    workers: aBoolean,
    attempts: between(1, 100),
    backoff: between(0, 86_400_000),
    author: aFunction,
    publish: aFunction,
  });
  if (redis !== undefined) checkValue('redis', redis, aRedis);
}

/** The enabled plugins and their back end. Nothing runs until it is started. */
export class Runtime {
  readonly workers: Consumer[];
  readonly workerList: WorkerList;
  readonly preferences: PreferencesPlugin[];
  readonly outbox: Outbox;
  #drained: Promise<void> | undefined;
  #stopped: Promise<boolean> | undefined;

  private constructor(
    registry: Registry,
    readonly schedules: Schedule[],
    readonly notifications: NotificationSettings,
    readonly disk: Disk,
    readonly backend: Backend,
    readonly settings: ShutdownSettings,
  ) {
    this.workers = registry.workers.map((worker) => new Consumer(worker));
    this.workerList = new WorkerList(
      backend.workers,
      this.workers.map(({ name }) => name),
    );
    this.preferences = registry.preferences;
    this.outbox = new Outbox(disk, backend.queues, this.workerList);
  }

  static async open(options: PluginOptions): Promise<Runtime> {
    checkSettings(options);
    const { config = {} } = options;
    const { notifications = {} } = config;
    const registry = await collectPlugins(
      [...(config.plugins ?? []), ...(options.plugins ?? [])],
      config as Config,
    );
    const schedules = registry.cron.map((plugin) => new Schedule(plugin));
    const disk = new Disk(
      options.stateDir ? resolve(options.stateDir) : resolve(folderOf(config), config.stateDir ?? '.pecan'),
    );
    const retries = { attempts: notifications.attempts ?? 5, backoff: notifications.backoff ?? 1000 };
    const redis = options.redis ?? config.redis;
    const backend = redis
      ? redisBackend(await Connection.open(redis), retries, fileWindows(disk))
      : fileBackend(disk, retries);
    return new Runtime(registry, schedules, notifications, disk, backend, config as ShutdownSettings);
  }

  async startCron(): Promise<void> {
    if (this.backend.isOnDisk && this.schedules.length > 0) await this.disk.prepare();
    // A window on disk that cannot be read stops start-up. One in Redis is reported at each tick.
    for (const { name } of this.schedules) await fileWindows(this.disk).read(name);
    for (const schedule of this.schedules) {
      const ask = this.#serve(schedule);
      const onError = throttledReporter(`the cron plugin '${schedule.name}' cannot be run`);
      schedule.start((tick) => void ask(tick).catch((error: unknown) => this.#drained ?? onError(error)));
    }
  }

  /** Runs a cron plugin at once. Returns whether it succeeded, judging by its stored window. */
  async runNow(schedule: Schedule): Promise<boolean> {
    const now = Date.now();
    await this.#serve(schedule)(now);
    return (await this.backend.windows.read(schedule.name)).end >= now - schedule.lag;
  }

  async startEvents(consume: boolean): Promise<void> {
    // `publish` bypasses the outbox, so the disk is needed only if workers may have older events to finish.
    if (this.notifications.publish && this.workers.length === 0) return;
    await this.disk.prepare();
    if (consume) await within(ANNOUNCE_MS, this.workerList.announce());
    this.outbox.startRelay();
    for (const worker of consume ? this.workers : []) this.backend.queues.consume(worker);
  }

  /** Counts a worker's events, with those that are still in this machine's outbox. */
  async statusOf(name: string): Promise<Backlog & { failed: number }> {
    const status = await this.backend.queues.status(name);
    for (const { waiting, oldest } of await this.outbox.backlogsOf(name)) {
      status.waiting += waiting;
      status.oldest = Math.min(status.oldest, oldest);
    }
    return status;
  }

  /** Begins no more runs or events, and resolves once those in flight are done. Requests can still publish. */
  drain(): Promise<void> {
    for (const schedule of this.schedules) schedule.stop();
    this.workerList.stop();
    return (this.#drained ??= this.backend.drain());
  }

  /** Aborts the calls that are still running, and closes the outbox and the back end. */
  async close(): Promise<void> {
    for (const { caller } of [...this.schedules, ...this.workers]) caller.abort();
    await within(ABORTED_MS, this.drain());
    await this.outbox.stop().finally(() => this.backend.close());
  }

  /** Waits for the plugins and any `other` work, up to the shutdown timeout, and then closes. Returns whether they finished. */
  stop(other: Record<string, Promise<unknown>> = {}): Promise<boolean> {
    return (this.#stopped ??= finishInTime(this.settings, { ...other, plugins: this.drain() }).finally(() =>
      this.close(),
    ));
  }

  #serve(schedule: Schedule): (tick: number) => Promise<void> {
    const { windows } = this.backend;
    return windows.serve(schedule.name, (tick) => schedule.run(windows, tick));
  }
}
