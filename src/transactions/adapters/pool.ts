import { messageOf, PecanError } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Begun, Driver, PoolFacts } from '../driver.js';
import { pgClientDriver, type PgClient } from './pg-client.js';

/** The part of a node-postgres `Pool` that the adapters use. */
export interface PgPool {
  Client?: { prototype: object };
  options?: { max?: number; connectionTimeoutMillis?: number };
  connect(): Promise<PgClient & { release(destroy: boolean): void }>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  listenerCount(event: 'error'): number;
}

export function refusal(adapter: string, needs: string): PecanError {
  return new PecanError(
    'PECAN_INVALID_OPTION',
    `transactionsFor.${adapter} needs ${needs}. For anything else, write a TransactionHook.`,
  );
}

export function isPool(value: unknown): value is PgPool {
  return (
    typeof (value as Partial<PgPool> | undefined)?.connect === 'function' && 'totalCount' in (value as object)
  );
}

/** Listens for the pool's `error` events, which would otherwise end the process when the database restarts. */
export function outliveRestarts(pool: PgPool): void {
  if (pool.listenerCount('error') === 0)
    pool.on('error', (error) => report('an idle database connection failed', error));
}

export function factsOf(identity: object, pool: PgPool | undefined): PoolFacts {
  return { identity, size: pool?.options?.max, timeout: pool?.options?.connectionTimeoutMillis };
}

export function poolDriver<Handle>(
  pool: PgPool,
  begin: (client: PgClient) => Promise<Begun<Handle>>,
): Driver<Handle> {
  outliveRestarts(pool);
  return pgClientDriver({
    pool: () => factsOf(pool, pool),
    clientClass: () => pool.Client,
    acquire: () => pool.connect(),
    release: (client, isSound) => client.release(!isSound),
    begin,
  });
}

/**
 * Repeats `statement` until it does not time out, for libraries that hide their connection. Queued behind a running
 * statement, their rollback could time out unsent, and return the connection with its transaction open.
 */
export async function repeatUntilAnswered(statement: () => PromiseLike<unknown>): Promise<void> {
  const isUnanswered = (error: unknown): boolean => messageOf(error).includes('Query read timeout');
  while (await statement().then(() => false, isUnanswered));
}
