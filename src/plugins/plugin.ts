import type { Config } from '../app/config-types.js';
import type { Awaitable } from '../core/steps.js';

/** The last argument of `run` and `handle`. */
export interface PluginCall {
  /** It is aborted when the plugin's `timeout` is over, or when a shutdown reaches its deadline. */
  signal: AbortSignal;
}

/**
 * The base of all plugins. Each is given `this.config`, unless it has its own. A subclass's `config` may be
 * private, so it cannot be declared here: write `declare config: Config` to use it.
 */
export abstract class Plugin {
  /** Windows and queues are stored under this name, so a renamed plugin starts afresh. */
  abstract readonly name: string;

  /** Return `false` to leave the plugin out. It is called once, at start-up. */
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
  /** The schedule's time zone, as an IANA name such as `Europe/Paris`. The default is the machine's. */
  declare readonly timezone?: string;

  /** A cron expression of five fields, or of six with the seconds first. */
  abstract interval(): string;

  /** Does the work for one window of time. `start` is the `end` of the last successful run, or at first the epoch. */
  abstract run(start: Date, end: Date, call?: PluginCall): unknown;
}

/** Describes committed work. It is plain JSON. Unknown values are `null`, or outside a request `''` and 0. */
export interface PecanEvent {
  /** A UUID, which is the same in every delivery of this event. */
  id: string;
  /** When the event was made, in ISO 8601. */
  time: string;
  /** Who made the request, as `notifications.author` gave it. */
  author: unknown;
  /** The HTTP method, with any `_method` override applied. */
  method: string;
  /** The request's path, without its query. */
  path: string;
  /** The response's status code. */
  status: number;
  /** In `/authors/1/books/2` this is `authors`. With deeper nesting, an event names the innermost two. */
  resource: string | null;
  /** In `/authors/1/books/2` this is `'1'`. */
  resourceId: string | null;
  /** In `/authors/1/books/2` this is `books`. */
  subResource: string | null;
  /** In `/authors/1/books/2` this is `'2'`. */
  subResourceId: string | null;
  /** What the controller's `_snapshot` returned before the write. */
  resourceBefore: unknown;
  /** What the controller's `_snapshot` returned after the write. */
  resourceAfter: unknown;
  /** The request's `req.id`, if it had one. What a worker emits keeps that of its event. */
  requestId?: string | number;
  /** The name that was given to `emit`. The event that is made for the write itself has none. */
  name?: string;
  /** The data that was given to `emit`, as JSON. */
  data?: unknown;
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
  /** Handles an event, and may be called more than once for it. Throw to have it retried later. */
  abstract handle(event: PecanEvent, call?: PluginCall): unknown;
}

/** Default values, which `startPlugins` merges into `preferences`. */
export abstract class PreferencesPlugin extends Plugin {
  /** Returns the values. The merge is shallow, and later plugins win. */
  abstract defaults(): Awaitable<Record<string, unknown>>;
}
