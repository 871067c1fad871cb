import { queueOf, type ConnectionQueue } from './connection-queue.js';
import type { Driver } from './driver.js';
import type { AdapterOptions, TransactionOptions } from './options.js';
import { ownDriver } from './own-driver.js';

export const CONNECT_TIMEOUT_MS = 30_000;

/** What `stats` returns. A transaction that never took a connection is in none of the counts. */
export interface TransactionStats {
  /** How many transactions have a connection now, or have given up on one that is still on its way. */
  open: number;
  /** How many are waiting for one now. */
  waiting: number;
  /** How many milliseconds the first of those has waited. */
  longestWait: number;
  committed: number;
  rolledBack: number;
  /** How many transactions have met a deadlock or a serialization failure. */
  conflicts: number;
  /** How many times work was run again after a conflict. */
  retries: number;
}

/** One hook's driver and settings. */
export class Database<Handle> {
  readonly counts = { committed: 0, rolledBack: 0, conflicts: 0, retries: 0 };
  #queue: ConnectionQueue | undefined;

  /** `reads` holds what `current()` gives to a request that only reads, in place of a transaction. */
  constructor(
    readonly driver: Driver<Handle>,
    readonly settings: AdapterOptions<Handle>,
    readonly reads?: { handle: unknown },
  ) {}

  /** An adapter gives the hook a `Database` in place of options. */
  static from<Handle>(options: TransactionOptions<Handle>): Database<Handle> {
    return options instanceof Database ? options : new Database(ownDriver(options), options);
  }

  get beginsAtMethod(): boolean {
    return this.settings.begin === 'method';
  }

  get connectTimeout(): number {
    return (
      this.settings.connectTimeout ?? Math.min(this.driver.pool?.().timeout || Infinity, CONNECT_TIMEOUT_MS)
    );
  }

  stats(): TransactionStats {
    const leases = this.#queue?.leases.filter(({ claimant }) => claimant.database === this) ?? [];
    const waiting = leases.filter(({ isWaiting }) => isWaiting);
    return {
      open: leases.filter(({ isOpen }) => isOpen).length,
      waiting: waiting.length,
      longestWait: waiting[0] ? Math.round(performance.now() - waiting[0].since) : 0,
      ...this.counts,
    };
  }

  get queue(): ConnectionQueue {
    if (this.#queue) return this.#queue;
    const { identity = this, size, exclusive } = this.driver.pool?.() ?? {};
    return (this.#queue = queueOf(identity, this.settings.connections ?? size, !!exclusive));
  }
}
