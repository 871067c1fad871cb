import { RequestsInFlight } from '../app/requests-in-flight.js';
import { tearDown } from '../app/shutdown.js';
import type { Hook } from '../hooks/hook.js';
import { EventHook } from './events/event-hook.js';
import { Runtime, type PluginOptions } from './runtime.js';

/** What `startPlugins` resolves to. */
export interface RunningPlugins {
  /** Publishes the events. Attach it like any other hook. */
  hook: Hook;
  /** The merged `defaults()` of the preference plugins. */
  preferences: Record<string, unknown>;
  /** Takes no more work, waits for the runs, events and requests in flight, and calls the config's `teardown`. */
  stop(): Promise<void>;
}

/** Says whether this process runs the cron plugins, and whether it publishes and handles events. */
export interface EnabledParts {
  cron: boolean;
  notifications: boolean;
}

/** Makes the hook that publishes events. It can be attached before the plugins are started. */
export function hookFor({ notifications, destination }: Runtime, enable: EnabledParts): Hook {
  return new EventHook(enable.notifications ? destination : undefined, notifications.author);
}

/** Starts the enabled parts, and returns the merged defaults of the preference plugins. */
export async function startParts(runtime: Runtime, enable: EnabledParts): Promise<Record<string, unknown>> {
  let preferences = {};
  for (const plugin of runtime.preferences) preferences = { ...preferences, ...(await plugin.defaults()) };
  if (enable.notifications) runtime.hearEmits();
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
