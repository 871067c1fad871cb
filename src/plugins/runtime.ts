import { resolve } from 'node:path';
import type { Config } from '../app/config-types.js';
import { folderOf } from '../app/config.js';
import type { NotificationSettings, PluginSettings } from '../app/plugin-settings.js';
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
import { report } from '../core/report.js';
import type { Backend } from './backend.js';
import { Schedule } from './cron/schedule.js';
import { Outbox } from './events/outbox.js';
import { Disk } from './files/disk.js';
import { fileBackend, fileWindows } from './files/file-backend.js';
import type { EventWorker, PreferencesPlugin } from './plugin.js';
import { Connection } from './redis/connection.js';
import { redisBackend } from './redis/redis-backend.js';
import { collectPlugins, type Registry } from './registry.js';
import { quietReporter, within } from './waiting.js';

export interface PluginOptions extends Pick<PluginSettings, 'plugins' | 'stateDir' | 'redis'> {
  /** Given to each `enabled`. Its own `plugins` are added, and its `stateDir` and `redis` are the defaults. */
  config?: PluginSettings & Record<string, unknown>;
}

const STOP_MS = 30_000;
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
  });
  if (redis !== undefined) checkValue('redis', redis, aRedis);
}

/** The enabled plugins and their back end. Nothing runs until it is started. */
export class Runtime {
  readonly workers: EventWorker[];
  readonly preferences: PreferencesPlugin[];
  readonly outbox: Outbox;
  #stopped: Promise<void> | undefined;

  private constructor(
    registry: Registry,
    readonly schedules: Schedule[],
    readonly notifications: NotificationSettings,
    readonly disk: Disk,
    readonly backend: Backend,
  ) {
    this.workers = registry.workers;
    this.preferences = registry.preferences;
    this.outbox = new Outbox(disk);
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
    return new Runtime(registry, schedules, notifications, disk, backend);
  }

  async startCron(): Promise<void> {
    // A window on disk that cannot be read stops start-up. One in Redis is reported at each tick.
    for (const { name } of this.schedules) await fileWindows(this.disk).read(name);
    for (const schedule of this.schedules) {
      const ask = this.#serve(schedule);
      const onError = quietReporter(`the cron plugin '${schedule.name}' cannot be run`);
      schedule.start((tick) => void ask(tick).catch((error: unknown) => this.#stopped ?? onError(error)));
    }
  }

  /** Returns whether the plugin's window now reaches the time of asking. */
  async runNow(schedule: Schedule): Promise<boolean> {
    const now = Date.now();
    await this.#serve(schedule)(now);
    return (await this.backend.windows.read(schedule.name)).end >= now;
  }

  async startEvents(consume: boolean): Promise<void> {
    await this.disk.prepare();
    // With no worker to take them, events stay in the outbox until there is one.
    if (this.workers.length > 0)
      this.outbox.startRelay(
        this.backend.queues,
        this.workers.map(({ name }) => name),
      );
    for (const worker of consume ? this.workers : []) this.backend.queues.consume(worker);
  }

  stop(): Promise<void> {
    for (const schedule of this.schedules) schedule.stop();
    return (this.#stopped ??= within(
      STOP_MS,
      this.outbox.stop().finally(() => this.backend.stop()),
    ).then((isDone) => {
      if (!isDone)
        report(
          'plugins',
          `still at work ${STOP_MS / 1000} s after being stopped. Their work will be done again.`,
        );
    }));
  }

  #serve(schedule: Schedule): (tick: number) => Promise<void> {
    const { windows } = this.backend;
    return windows.serve(schedule.name, (tick) => schedule.run(windows, tick));
  }
}
