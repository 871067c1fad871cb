import { RequestsInFlight } from '../app/requests-in-flight.js';
import { tearDown } from '../app/shutdown.js';
import type { Hook } from '../hooks/hook.js';
import { EventHook } from './events/event-hook.js';
import type { PecanEvent } from './plugin.js';
import { Runtime, type PluginOptions } from './runtime.js';

export interface RunningPlugins {
  /** Publishes the events. Attach it like any other hook. */
  hook: Hook;
  /** The merged `defaults()` of the preference plugins. */
  preferences: Record<string, unknown>;
  /** Takes no more work, waits for the runs, events and requests in hand, and calls the config's `teardown`. */
  stop(): Promise<void>;
}

export interface EnabledParts {
  cron: boolean;
  notifications: boolean;
}

/** Publishes the events. It can be attached before the plugins are started. */
export function hookFor({ notifications, outbox }: Runtime, enable: EnabledParts): Hook {
  const { publish, author } = notifications;
  const destination = {
    publish: publish?.bind(notifications) ?? ((event: PecanEvent) => outbox.publish(event)),
    isInTransaction: !!publish,
  };
  return new EventHook(enable.notifications ? destination : undefined, author);
}

/** Gives the preferences. */
export async function startParts(runtime: Runtime, enable: EnabledParts): Promise<Record<string, unknown>> {
  let preferences = {};
  for (const plugin of runtime.preferences) preferences = { ...preferences, ...(await plugin.defaults()) };
  if (enable.cron) await runtime.startCron();
  if (enable.notifications) await runtime.startEvents(runtime.notifications.workers ?? true);
  return preferences;
}

/**
 * Starts the listed and the installed plugins. `config.cron.enable` or `config.notifications.enable`
 * set to `false` leaves that part off.
 * @example
 * const { hook, stop } = await startPlugins({ plugins: [new Digest(), new Indexer()] });
 * app.use(pecanRouter(root, { hooks: [hook] }));
 */
export async function startPlugins(options: PluginOptions = {}): Promise<RunningPlugins> {
  const { cron, notifications } = options.config ?? {};
  const enable = { cron: cron?.enable ?? true, notifications: notifications?.enable ?? true };
  const runtime = await Runtime.open(options);
  const preferences = await startParts(runtime, enable).catch(async (error: unknown) => {
    await runtime.stop();
    throw error;
  });
  const requests = new RequestsInFlight();
  let stopped: Promise<void> | undefined;
  async function stop(): Promise<void> {
    await runtime.stop({ requests: requests.finish() }).finally(() => requests.close());
    await tearDown(runtime.settings);
  }
  return { hook: hookFor(runtime, enable), preferences, stop: () => (stopped ??= stop()) };
}
