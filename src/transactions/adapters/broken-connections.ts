// A connection that breaks emits `error`, on itself or on its pool, and that ends a process in which nothing listens.
import type { EventEmitter } from 'node:events';
import { codeOf, messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';

const guardedPools = new WeakSet<object>();

/** A client's statements reject with the failure anyway. */
export function ignoreErrors(client: Pick<EventEmitter, 'on'>): void {
  client.on('error', () => {});
}

/** A node-postgres client can fail before `connect` has resolved, so only the pool's `connect` event is in time. */
export function guardPgPool(pool: Pick<EventEmitter, 'on' | 'listenerCount'>): void {
  if (guardedPools.has(pool)) return;
  guardedPools.add(pool);
  pool.on('connect', ignoreErrors);
  if (pool.listenerCount('error') === 0)
    pool.on('error', (error) => reportBroken('an idle database connection failed', error));
}

/** Whether PostgreSQL or mysql2 says that this error has ended the connection. */
export function isConnectionLoss(error: unknown): boolean {
  const { severity, fatal } = Object(error) as { severity?: string; fatal?: boolean };
  return severity === 'FATAL' || fatal === true;
}

/** Reports a copy of the error, because node-postgres puts its whole client, with its keys, on the original. */
export function reportBroken(what: string, error: unknown): void {
  report(
    what,
    Object.assign(new Error(messageOf(error)), { code: codeOf(error), stack: (error as Error).stack }),
  );
}
