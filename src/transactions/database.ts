import { queueOf, type ConnectionQueue } from './connection-queue.js';
import type { Driver } from './driver.js';
import type { AdapterOptions, TransactionOptions } from './options.js';
import { ownDriver } from './own-driver.js';

export const CONNECT_TIMEOUT_MS = 30_000;

/** One hook's driver and settings. */
export class Database<Handle> {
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

  get queue(): ConnectionQueue {
    if (this.#queue) return this.#queue;
    const { identity = this, size, exclusive } = this.driver.pool?.() ?? {};
    return (this.#queue = queueOf(identity, this.settings.connections ?? size, !!exclusive));
  }
}
