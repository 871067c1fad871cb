import { shared } from './registry.js';

const lifetime = shared('shutdown', () => ({ hasBegun: false }));

export function beginShutdown(): void {
  lifetime.hasBegun = true;
}

/**
 * Whether the `pecan` command has been told to stop. With `server.drainDelay`, let a readiness route say so.
 * @example app.get('/ready', (req, res) => res.sendStatus(isShuttingDown() ? 503 : 200));
 */
export function isShuttingDown(): boolean {
  return lifetime.hasBegun;
}
