// A plugin may have fields of its own with the names of these settings, so only these functions give them a meaning.
import type { Config } from '../app/config-types.js';
import {
  aBoolean,
  aFunction,
  aString,
  between,
  checkOptions,
  checkValue,
  either,
  listOf,
} from '../core/options.js';
import type { Rule } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';
import type { EventName, NamedEvent, UnfilteredEvent } from './events/names.js';
import type { CronPlugin, PluginCall } from './plugin.js';

const SETTINGS = Symbol.for('express-pecan plugin settings');

interface Definition {
  /** Windows and queues are stored under this name, so a renamed plugin starts afresh. */
  name: string;
  /** After this many milliseconds a call is aborted, and counts as failed. */
  timeout?: number;
  /** Return `false` to leave the plugin out. */
  enabled?(config: Config): Awaitable<boolean>;
}

/** The options of `defineWorker`. */
export interface WorkerDefinition<Name extends EventName = never> extends Definition {
  /** The names of the events that it is given. Without this it gets all, the automatic ones too. */
  events?: readonly Name[];
  /** How many events are in flight in each process. The default is 1, which keeps their order. */
  concurrency?: number;
  /** Handles an event, and may be called more than once for it. Throw to have it retried later. */
  handle(event: [Name] extends [never] ? UnfilteredEvent : NamedEvent<Name>, call: PluginCall): unknown;
}

/** The options of `defineCron`. */
export interface CronDefinition extends Definition {
  /** A cron expression of five fields, or of six with the seconds first. */
  interval: string | (() => string);
  /** An IANA name such as `Europe/Paris`. The default is the machine's. */
  timezone?: string;
  /** How many milliseconds the windows trail the clock. */
  lag?: number;
  /** How many times a run is tried before the next tick. The default is 1. */
  attempts?: number;
  /** Milliseconds before the second attempt, doubled for each later one. The default is 1,000. */
  backoff?: number;
  /** Whether a tick that was missed, or whose run failed, runs once at start-up. */
  catchUp?: boolean;
  /** Does the work for one window of time. `start` is the `end` of the last successful run, or at first the epoch. */
  run(start: Date, end: Date, call: PluginCall): unknown;
}

/** What a definition adds to a plugin. */
export type Settings = Pick<CronDefinition, 'attempts' | 'backoff' | 'catchUp'> & {
  events?: readonly string[];
  concurrency?: number;
};

export const RETRY_RULES = { attempts: between(1, 100), backoff: between(0, 86_400_000) };
const RULES = { name: aString, timeout: between(1, 2 ** 31 - 1), enabled: aFunction };
const aConcurrency: Rule = [
  'a whole number above 0',
  (value) => Number.isInteger(value) && Number(value) > 0,
];

/**
 * Returns an event worker for the config's `plugins`.
 * @example defineWorker({ name: 'mailer', events: ['invoice.paid'], handle: ({ data }) => mailReceipt(data) });
 */
export function defineWorker<const Name extends EventName = never>(
  definition: WorkerDefinition<Name>,
): WorkerDefinition<Name> {
  const rules = { ...RULES, events: listOf(aString), concurrency: aConcurrency, handle: aFunction };
  checkOptions('defineWorker', definition, rules);
  checkValue("defineWorker: 'handle'", definition.handle, aFunction);
  return withSettings({ ...definition }, definition);
}

/**
 * Returns a cron plugin for the config's `plugins`.
 * @example defineCron({ name: 'billing', interval: '0 6 1 * *', attempts: 5, catchUp: true, run: billCustomers });
 */
export function defineCron(definition: CronDefinition): Pick<CronPlugin, 'name' | 'interval' | 'run'> {
  const anInterval = either(aString, aFunction);
  const timing = { interval: anInterval, timezone: aString, lag: between(0, Infinity), catchUp: aBoolean };
  checkOptions('defineCron', definition, { ...RULES, ...RETRY_RULES, ...timing, run: aFunction });
  const { interval, run } = definition;
  checkValue("defineCron: 'interval'", interval, anInterval);
  checkValue("defineCron: 'run'", run, aFunction);
  const plugin = { ...definition, interval: typeof interval === 'string' ? () => interval : interval };
  return withSettings(plugin, definition);
}

function withSettings<Plugin extends object>(plugin: Plugin, settings: object): Plugin {
  return Object.assign(plugin, { [SETTINGS]: settings });
}

export function settingsOf(plugin: object): Settings {
  return (plugin as { [SETTINGS]?: Settings })[SETTINGS] ?? {};
}
