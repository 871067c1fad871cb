/** Resolves on SIGTERM, on SIGINT, or when a supervisor goes. The same signal again ends the process at once. */
export function untilStopped(): Promise<void> {
  return new Promise((resolve) => {
    if (process.send && !process.connected) resolve();
    for (const event of ['SIGTERM', 'SIGINT', 'disconnect']) process.once(event, () => resolve());
  });
}
