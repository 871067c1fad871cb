import type { Hook } from '../hooks/hook.js';
import { EventHook } from './events/event-hook.js';
import { Runtime, type PluginOptions } from './runtime.js';

export interface RunningPlugins {
  /** Publishes the events. Attach it like any other hook. */
  hook: Hook;
  /** The merged `defaults()` of the preference plugins. */
  preferences: Record<string, unknown>;
  /** Waits for the work in hand, for 30 s at most, and takes no more. */
  stop(): Promise<void>;
}

export async function startParts(
  options: PluginOptions,
  enable: { cron: boolean; notifications: boolean },
): Promise<RunningPlugins> {
  const runtime = await Runtime.open(options);
  const { notifications, outbox } = runtime;
  let preferences = {};
  try {
    for (const plugin of runtime.preferences) preferences = { ...preferences, ...(await plugin.defaults()) };
    if (enable.cron) await runtime.startCron();
    if (enable.notifications) await runtime.startEvents(notifications.workers ?? true);
  } catch (error) {
    await runtime.stop();
    throw error;
  }
  const hook = new EventHook(
    enable.notifications ? (event) => outbox.publish(event) : undefined,
    notifications.author,
  );
  return { hook, preferences, stop: () => runtime.stop() };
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
  return startParts(options, { cron: cron?.enable ?? true, notifications: notifications?.enable ?? true });
}
