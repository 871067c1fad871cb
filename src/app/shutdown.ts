import { report } from '../core/report.js';
import { within } from '../core/within.js';

const MIN_TEARDOWN_MS = 3000;

/** The config's keys that concern shutdown. */
export interface ShutdownSettings {
  server?: { shutdownTimeout?: number };
  teardown?: unknown;
}

export function shutdownTimeoutOf({ server }: ShutdownSettings): number {
  return server?.shutdownTimeout ?? 30_000;
}

/** Waits for all of `work` up to the shutdown timeout, and reports by name the parts that miss it. Returns whether none did. */
export async function finishInTime(
  settings: ShutdownSettings,
  work: Record<string, Promise<unknown> | undefined>,
): Promise<boolean> {
  const unfinished = new Set(Object.keys(work));
  const all = Object.entries(work).map(([name, part]) =>
    Promise.resolve(part).finally(() => unfinished.delete(name)),
  );
  const ms = shutdownTimeoutOf(settings);
  const isInTime = await within(ms, Promise.all(all));
  if (!isInTime)
    report(
      'shutdown',
      `${[...unfinished].join(' and ')} were still at work after ${ms / 1000} s, and are given up.`,
    );
  return isInTime;
}

/** Calls the config's `teardown` with a timeout, since closing a pool would wait for any abandoned request. Returns whether it finished. */
export async function tearDown(settings: ShutdownSettings): Promise<boolean> {
  const ms = Math.max(shutdownTimeoutOf(settings), MIN_TEARDOWN_MS);
  const isInTime =
    typeof settings.teardown !== 'function' || (await within(ms, Promise.resolve(settings.teardown())));
  if (!isInTime) report('shutdown', `teardown was still at work after ${ms / 1000} s, and is given up.`);
  return isInTime;
}
