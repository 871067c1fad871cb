import type { PecanEvent } from '../plugins/plugin.js';
import type { Context } from '../request/context.js';

/** A plugin, or a class of one whose constructor takes nothing. */
export type PluginSource = { readonly name: string } | (new () => { readonly name: string });

/** A `redis://` URL, an ioredis client, or ioredis's options with any `url`. `prefix` keeps two applications apart. */
export type RedisSettings =
  string | { duplicate(): unknown } | { url?: string; prefix?: string; [option: string]: unknown };

export interface NotificationSettings {
  enable?: boolean;
  /** With `false` this process only publishes, and `pecan worker` does the handling. */
  workers?: boolean;
  /** How often to try an event before it is listed as failed. 5 unless given. */
  attempts?: number;
  /** Milliseconds before the second attempt, doubled for each later one. 1,000 unless given. */
  backoff?: number;
  /** Gives the event's `author`. `req.user.id` unless given. */
  author?: (state: Context) => unknown;
  /** Takes each event in place of the outbox, inside the request's transaction. Its failure fails the request. */
  publish?: (event: PecanEvent) => unknown;
}

/** The config's keys that concern plugins. */
export interface PluginSettings {
  plugins?: readonly PluginSource[];
  cron?: { enable?: boolean };
  notifications?: NotificationSettings;
  /** The folder for cron windows and queued events. `.pecan` unless given. */
  stateDir?: string;
  redis?: RedisSettings;
}
