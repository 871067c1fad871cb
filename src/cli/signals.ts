const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
/** A signal to a process group also comes a second time, from npm or a supervisor that passes it on. */
const DUPLICATE_MS = 250;

/** Resolves on SIGTERM, on SIGINT, or when a supervisor goes. The same signal again calls `onHaste`, and ends the process. */
export function untilStopped(onSecondSignal?: () => void): Promise<void> {
  return new Promise((resolve) => {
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
  });
}
