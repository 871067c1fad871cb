import { resolve } from 'node:path';
import type { Config } from '../app/config-types.js';
import { folderOf } from '../app/config.js';
import type { NotificationSettings, PluginSettings } from '../app/plugin-settings.js';
import { finishInTime, type ShutdownSettings } from '../app/shutdown.js';
import { PecanError } from '../core/errors.js';
import {
  aBoolean,
  aFunction,
  aList,
  anObject,
  aString,
  checkOptions,
  checkValue,
  either,
  type Rule,
} from '../core/options.js';
import { within } from '../core/within.js';
import type { Backend, Backlog } from './backend.js';
import { Schedule } from './cron/schedule.js';
import { RETRY_RULES } from './define.js';
import { Consumer } from './events/consumer.js';
import { defaultDestinations, type Destination } from './events/destination.js';
import type { WorkerList } from './events/worker-list.js';
import { Disk } from './files/disk.js';
import type { PecanEvent, PreferencesPlugin } from './plugin.js';
import { collectPlugins } from './registry.js';
import { openStorage, statusIn, type Storage } from './storage.js';
import { throttledReporter } from './waiting.js';

/** The options of `startPlugins`. */
export interface PluginOptions extends Pick<PluginSettings, 'plugins' | 'stateDir' | 'redis' | 'pgBoss'> {
  /**
   * The config that plugins receive. Its `plugins` are started too, and its `stateDir`, `redis` and `pgBoss`
   * are the defaults.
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
    pgBoss: anObject,
  });
  const { cron = {}, notifications = {}, redis } = options.config ?? {};
  checkOptions('cron', cron, { enable: aBoolean });
  checkOptions('notifications', notifications, {
    enable: aBoolean,
    workers: aBoolean,
    ...RETRY_RULES,
    author: aFunction,
    publish: aFunction,
  });
  if (redis !== undefined) checkValue('redis', redis, aRedis);
  const pgBoss = options.pgBoss ?? options.config?.pgBoss;
  if (pgBoss) checkOptions('pgBoss', pgBoss, { boss: anObject, db: anObject });
  if (pgBoss && notifications.publish)
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      "'pgBoss' takes the place of notifications.publish. Remove one.",
    );
}

function destinationFor(notifications: NotificationSettings): Destination | undefined {
  async function publish(events: PecanEvent[]): Promise<void> {
    for (const event of events) await notifications.publish?.(event);
  }
  return notifications.publish && { publish, isInTransaction: true };
}

/** The enabled plugins and their back end. Nothing runs until it is started. */
export class Runtime {
  readonly backend: Backend;
  readonly workerList: WorkerList;
  readonly destination: Destination;
  #drained: Promise<void> | undefined;
  #stopped: Promise<boolean> | undefined;

  private constructor(
    readonly preferences: PreferencesPlugin[],
    readonly schedules: Schedule[],
    readonly workers: Consumer[],
    readonly notifications: NotificationSettings,
    readonly disk: Disk,
    readonly storage: Storage,
    readonly settings: ShutdownSettings,
  ) {
    this.backend = storage.backend;
    this.workerList = storage.workerList;
    this.destination = destinationFor(notifications) ?? storage.outbox;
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
    const { redis = config.redis, pgBoss = config.pgBoss } = options;
    const workers = registry.workers.map((worker) => new Consumer(worker));
    const storage = await openStorage({ disk, retries, workers, redis, pgBoss });
    return new Runtime(
      registry.preferences,
      schedules,
      workers,
      notifications,
      disk,
      storage,
      config as ShutdownSettings,
    );
  }

  /** From now on, what the plugins emit is published here, as is what runs emit outside requests. */
  hearEmits(): void {
    for (const { caller } of [...this.schedules, ...this.workers]) caller.destination = this.destination;
    defaultDestinations.unshift(this.destination);
  }

  async startCron(): Promise<void> {
    await this.storage.prepareWindows(this.schedules.map(({ name }) => name));
    for (const schedule of this.schedules) {
      const ask = this.#serve(schedule);
      const onError = throttledReporter(`the cron plugin '${schedule.name}' cannot be run`);
      const insist = (work: () => Promise<void>): void =>
        void schedule.insist(work, (error) => this.#drained ?? onError(error));
      schedule.start((tick) => insist(() => ask(tick)));
      insist(() => schedule.catchUp(this.backend.windows, ask));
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
    await this.storage.outbox.start();
    if (!consume) return;
    await within(ANNOUNCE_MS, this.workerList.announce());
    for (const worker of this.workers) await this.backend.queues.consume(worker);
    await this.storage.outbox.admitWorkers?.();
  }

  statusOf(name: string): Promise<Backlog & { failed: number }> {
    return statusIn(this.storage, name);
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
    if (defaultDestinations.includes(this.destination))
      defaultDestinations.splice(defaultDestinations.indexOf(this.destination), 1);
    await this.storage.outbox.stop().finally(() => this.backend.close());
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
