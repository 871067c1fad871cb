import type { Config } from '../app/config-types.js';
import type { Awaitable } from '../core/steps.js';

/** The last argument of `run` and `handle`. */
export interface PluginCall {
  /** Aborted when the plugin's `timeout` is over, or the time to shut down. */
  signal: AbortSignal;
}

/**
 * What all plugins share. Each is given `this.config`, unless it has one of its own. That may be private, so it
 * cannot be declared here: write `declare config: Config`.
 */
export abstract class Plugin {
  /** Stored windows and queues go by this name, so a renamed plugin starts afresh. */
  abstract readonly name: string;

  /** Asked once, at start-up. */
  enabled(_config: Config): Awaitable<boolean> {
    return true;
  }
}

/**
 * Work on a schedule. It may have a `timeout` and a `lag`, in milliseconds.
 * @example
 * class Digest extends CronPlugin {
 *   name = 'digest';
 *   interval() { return '0 7 * * *'; }
 *   async run(start: Date, end: Date) { await mail(await ordersBetween(start, end)); }
 * }
 */
export abstract class CronPlugin extends Plugin {
  /** An IANA name such as `Europe/Paris`. The machine's own unless given. */
  declare readonly timezone?: string;

  /** A cron expression of five fields, or of six with the seconds first. */
  abstract interval(): string;

  /** `start` is the `end` of the last run that succeeded, and at first the epoch. */
  abstract run(start: Date, end: Date, call?: PluginCall): unknown;
}

/** A committed write. It is JSON, and what is unknown is `null`. */
export interface PecanEvent {
  /** The same in every delivery of this event. */
  id: string;
  /** ISO 8601. */
  time: string;
  author: unknown;
  method: string;
  path: string;
  status: number;
  resource: string | null;
  resourceId: string | null;
  subResource: string | null;
  subResourceId: string | null;
  resourceBefore: unknown;
  resourceAfter: unknown;
}

/**
 * Work that follows a write, off the request's path. It may have a `timeout`, in milliseconds.
 * @example
 * class Indexer extends EventWorker {
 *   name = 'indexer';
 *   async handle(event: PecanEvent) { await search.update(event.resourceId, event.resourceAfter); }
 * }
 */
export abstract class EventWorker extends Plugin {
  /** May be called more than once for an event. Throw to be called again later. */
  abstract handle(event: PecanEvent, call?: PluginCall): unknown;
}

/** Default values, which `startPlugins` merges into `preferences`. */
export abstract class PreferencesPlugin extends Plugin {
  abstract defaults(): Awaitable<Record<string, unknown>>;
}
