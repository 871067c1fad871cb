import type { PecanEvent } from '../plugins/plugin.js';
import type { Context } from '../request/context.js';

/** A plugin, or a class of one whose constructor takes nothing. */
export type PluginSource = { readonly name: string } | (new () => { readonly name: string });

/**
 * A `redis://` URL, an ioredis client, or ioredis's options, which may include a `url`. The `prefix` option
 * keeps the keys of two applications apart.
 */
export type RedisSettings =
  string | { duplicate(): unknown } | { url?: string; prefix?: string; [option: string]: unknown };

/** Says how events are published after writes, and how workers retry them. */
export interface NotificationSettings {
  /**
   * Whether to publish and handle events. By default it is on in `startPlugins`, and in `pecan serve` only if
   * `publish` or `pgBoss` is given.
   */
  enable?: boolean;
  /** With `false` this process only publishes, and `pecan worker` does the handling. */
  workers?: boolean;
  /** How many times to try an event before it is listed as failed. The default is 5. */
  attempts?: number;
  /** Milliseconds before the second attempt, doubled for each later one. The default is 1,000. */
  backoff?: number;
  /** Returns the event's `author`. The default is `req.user.id`. */
  author?: (state: Context) => unknown;
  /** Receives each event inside the request's transaction, in place of the outbox. If it throws, the request fails. */
  publish?: (event: PecanEvent) => unknown;
}

/** The config's keys that concern plugins. */
export interface PluginSettings {
  /** The application's plugins. One listed here replaces an installed plugin of the same name. */
  plugins?: readonly PluginSource[];
  /** `enable` runs the cron plugins. By default it is on in `startPlugins`, and off in `pecan serve`. */
  cron?: { enable?: boolean };
  /** The settings for events and their workers. */
  notifications?: NotificationSettings;
  /** The folder for cron windows and queued events. The default is `.pecan`. */
  stateDir?: string;
  /** Keeps cron windows and the workers' queues in Redis, so that several machines can share them. */
  redis?: RedisSettings;
  /**
   * Keeps them in PostgreSQL, on your own instance of pg-boss 12. `db` is a hook from `transactionsFor` on the same
   * database, and each event is inserted in its transaction.
   */
  pgBoss?: { boss: { start(): Promise<unknown> }; db: { current(): unknown } };
}
