import { messageOf } from '../core/errors.js';
import { Abandoned } from '../core/http-errors.js';
import type { ConnectionQueue } from './connection-queue.js';
import { Departure, shieldProcess } from './departure.js';
import { noConnection } from './errors.js';

/** How long a doomed transaction waits for the database's answer, before its connection is closed. */
export const UNANSWERED_MS = 5000;
/** How long a transaction may keep its connection after its client has left. */
const ABANDONED_MS = 30_000;

/** These are the messages with which pg, mysql2, Knex, Sequelize and Prisma give up on their own pools. */
const POOL_TIMEOUT =
  /timeout exceeded when trying to connect|Timeout acquiring a connection|^Operation timeout|Unable to start a transaction in the given time|^No connections available|^Queue limit reached/;
const TIMED_OUT = Symbol('timed out');

/** What a lease needs to know of its transaction. */
export interface Claimant {
  readonly database: { queue: ConnectionQueue; connectTimeout: number };
  /** Whether its client has left, so that nothing of it will be stored. */
  readonly isAbandoned: boolean;
  readonly hasClientLeft: boolean;
  /** Returns the queues in which the running code has a turn under another hook. */
  turnsHeld(): ConnectionQueue[];
  disconnect(): void;
  abort(reason: unknown): Promise<void>;
}

/** One transaction's claim to a connection, from its wait to its release. */
export class Lease {
  /** When it began to wait. */
  readonly since = performance.now();

  readonly #queue: ConnectionQueue;
  /** It is 'late' if the wait has ended while a connection was on its way. It keeps its turn until that is given back. */
  #phase: 'queued' | 'acquiring' | 'holding' | 'late' | 'ended' = 'acquiring';
  #hasTurn = false;
  #held: readonly ConnectionQueue[] | undefined;
  #admit: (() => void) | undefined;
  #reject: ((reason: unknown) => void) | undefined;
  #deadline = Infinity;

  constructor(readonly claimant: Claimant) {
    this.#queue = claimant.database.queue;
  }

  get hasTurn(): boolean {
    return this.#hasTurn;
  }

  get isQueued(): boolean {
    return this.#phase === 'queued';
  }

  get isWaiting(): boolean {
    return this.#phase === 'queued' || this.#phase === 'acquiring';
  }

  get isHolding(): boolean {
    return this.#phase === 'holding';
  }

  /** A late one counts, since it keeps its place in the pool. With Prisma it may hold a connection that has gone silent. */
  get isOpen(): boolean {
    return this.#phase === 'holding' || this.#phase === 'late';
  }

  get isWanted(): boolean {
    return !this.claimant.isAbandoned;
  }

  /** Whether it waits in its own queue while its code has a turn in `other`. */
  holdsUp(other: ConnectionQueue): boolean {
    return this.isQueued && !!this.#held?.includes(other);
  }

  /** Waits for a turn, unless it `mayTakeSpare`, and then for `acquire`. A connection that is too late goes to `giveBack`. */
  async take<Connection>(
    acquire: () => PromiseLike<Connection>,
    giveBack: (connection: Connection) => unknown,
    mayTakeSpare: boolean,
  ): Promise<Connection> {
    const { connectTimeout } = this.claimant.database;
    this.#deadline = this.since + connectTimeout;
    this.#hasTurn = this.#queue.add(this);
    try {
      this.#held = this.#hasTurn || mayTakeSpare ? undefined : this.claimant.turnsHeld();
      if (this.#held && !this.#queue.wouldDeadlock(this.#held)) {
        this.#phase = 'queued';
        // Awaiting makes `acquire` run in this transaction's async context, and not in that of the one before it.
        await new Promise<void>((admit, reject) => {
          this.#admit = admit;
          this.#reject = reject;
        });
      }
      return await new Promise((resolve, reject) => {
        this.#reject = reject;
        void this.#acquire(acquire, giveBack, resolve);
      });
    } catch (error) {
      if (error instanceof Departure) shieldProcess();
      if (error === TIMED_OUT) throw noConnection(`within ${connectTimeout} ms`, this.#likelyCause());
      if (!POOL_TIMEOUT.test(messageOf(error))) throw error;
      throw noConnection("within the pool's own timeout", this.#likelyCause(), error);
    }
  }

  admit(): void {
    this.#phase = 'acquiring';
    this.#hasTurn = true;
    this.#admit?.();
  }

  /** Ends a wait that is in vain, and a hold that has outlasted its client. */
  check(now: number): void {
    if (this.isWaiting) {
      if (!this.isWanted) this.end(new Departure('its client has left'));
      else if (now >= this.#deadline) this.end(TIMED_OUT);
    } else if (now >= this.#deadline && this.#phase === 'late') {
      this.claimant.disconnect();
      this.#leave();
    } else if (now >= this.#deadline) {
      this.#deadline = Infinity;
      void this.claimant.abort(new Abandoned('The transaction has outlasted its client.'));
    } else if (this.#deadline === Infinity && this.claimant.hasClientLeft) {
      this.#deadline = now + ABANDONED_MS;
    }
  }

  /** Gives up the turn, or the wait for one. */
  end(reason?: unknown): void {
    if (this.isWaiting) this.#reject?.(reason ?? endedError());
    if (this.#phase === 'acquiring') {
      this.#phase = 'late';
      this.#deadline = performance.now() + UNANSWERED_MS;
    } else if (this.#phase !== 'late') this.#leave();
  }

  async #acquire<Connection>(
    acquire: () => PromiseLike<Connection>,
    giveBack: (connection: Connection) => unknown,
    resolve: (connection: Connection) => void,
  ): Promise<void> {
    try {
      const connection = await acquire();
      if (this.#phase === 'acquiring') {
        this.#phase = 'holding';
        this.#deadline = Infinity;
        return resolve(connection);
      }
      this.#reject?.(endedError());
      await giveBack(connection);
    } catch (error) {
      this.#reject?.(error);
    }
    this.#leave();
  }

  #leave(): void {
    if (this.#phase === 'ended') return;
    this.#phase = 'ended';
    this.#queue.remove(this, this.#hasTurn);
    this.#hasTurn = false;
  }

  #likelyCause(): string {
    const { limit, isExclusive } = this.#queue;
    if (isExclusive)
      return 'This database serves one write at a time. Look for a slow method, another process that writes, or a request that goes around its own transaction.';
    if (this.#admit && this.#phase === 'ended')
      return `Other transactions held all ${limit} that they may. Look for a slow statement, a lock, a slow download, or a method that waits after its first statement, for another service or for another request.`;
    return limit === Infinity
      ? "If the database is up, requests that hold a transaction may each be waiting for a second connection, through the pool or a separate run. Use a pool of 4 or more, and give its size as 'connections'."
      : 'If the database is up, look for code that takes connections from the pool and keeps them, or for slow separate runs.';
  }
}

function endedError(): Error {
  return new Error('The transaction ended while it waited for a connection.');
}
