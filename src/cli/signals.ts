import { beginShutdown } from '../core/lifetime.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** A repeat within this time is ignored: npm or a supervisor may forward a signal that the whole group got. */
const DUPLICATE_MS = 250;

/**
 * Resolves on SIGTERM, on SIGINT, or when the parent process disconnects. The same signal again calls
 * `onSecondSignal`, and ends the process at once.
 */
export function untilStopped(onSecondSignal?: () => void): Promise<void> {
  return new Promise<void>((resolve) => {
    if (process.send && !process.connected) resolve();
    process.once('disconnect', resolve);
    for (const signal of SIGNALS) {
      let first: number | undefined;
      process.on(signal, function stop() {
        resolve();
        if (performance.now() - (first ??= performance.now()) < DUPLICATE_MS) return;
        onSecondSignal?.();
        process.off(signal, stop).kill(process.pid, signal);
      });
    }
  }).then(beginShutdown);
}
