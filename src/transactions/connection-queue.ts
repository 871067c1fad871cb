// If transactions held every connection of a pool, and each then waited for another, none would ever finish. So they
// take turns here, and leave one connection for code that uses the pool directly and for separate runs.
import { clearTimeout, setTimeout } from 'node:timers';
import { messageOf } from '../core/errors.js';
import { noConnection } from './errors.js';

/** A smaller pool would lose too much of its use. */
const SMALLEST_POOL_WITH_A_SPARE = 4;

/** These are the messages with which pg, mysql2, Knex, Sequelize and Prisma give up on their own pools. */
const POOL_TIMEOUT =
  /timeout exceeded when trying to connect|Timeout acquiring a connection|^Operation timeout|Unable to start a transaction in the given time|^No connections available|^Queue limit reached/;

/** Admits transactions to one pool, in the order in which they asked. */
export class ConnectionQueue {
  readonly limit: number;
  readonly #waiting = new Set<() => void>();
  /** For each wait in this queue, the queues in which the waiting code has a turn. */
  readonly #heldUp = new Set<ConnectionQueue[]>();
  #admitted = 0;

  /** `isExclusive` says that only one transaction can write at a time. */
  constructor(
    size = 0,
    readonly isExclusive = false,
  ) {
    this.limit = size >= SMALLEST_POOL_WITH_A_SPARE ? size - 1 : Infinity;
  }

  tryToEnter(): boolean {
    if (this.#admitted >= this.limit) return false;
    this.#admitted++;
    return true;
  }

  /** Whether code with turns in `held` would wait here for itself, or for code that is waiting for it. */
  wouldDeadlock(held: ConnectionQueue[]): boolean {
    return held.some((other) => other === this || [...other.#heldUp].some((queues) => queues.includes(this)));
  }

  /** Calls `admit` at the caller's turn, unless the returned function is called first. */
  wait(held: ConnectionQueue[], admit: () => void): () => void {
    const leave = (): void => {
      this.#waiting.delete(enter);
      this.#heldUp.delete(held);
    };
    const enter = (): void => (leave(), admit());
    this.#waiting.add(enter);
    if (held.length > 0) this.#heldUp.add(held);
    return leave;
  }

  leave(): void {
    const [next] = this.#waiting;
    if (next) next();
    else this.#admitted--;
  }
}

const queues = new WeakMap<object, ConnectionQueue>();

/** Hooks that share a pool share its queue. */
export function queueOf(pool: object, size: number | undefined, isExclusive: boolean): ConnectionQueue {
  if (!queues.has(pool)) queues.set(pool, new ConnectionQueue(size, isExclusive));
  return queues.get(pool) as ConnectionQueue;
}

interface Terms {
  timeout: number;
  /** Whether to go ahead without a turn, where there is none. */
  mayTakeSpare: boolean;
  /** Returns the queues in which the running code has a turn under another hook. */
  turnsHeld(): ConnectionQueue[];
}

/** One transaction's claim to a connection, from its wait to its release. */
export class Lease {
  readonly #queue: ConnectionQueue;
  #hasTurn = false;
  #leaveQueue: (() => void) | undefined;
  /** It is set for as long as `take` is waiting. */
  #giveUp: ((error: unknown) => void) | undefined;
  #isAcquiring = false;

  constructor(queue: ConnectionQueue) {
    this.#queue = queue;
  }

  get hasTurn(): boolean {
    return this.#hasTurn;
  }

  /** A connection that comes after the wait has ended goes to `giveBack`. */
  take<Connection>(
    acquire: () => PromiseLike<Connection>,
    giveBack: (connection: Connection) => unknown,
    { timeout, mayTakeSpare, turnsHeld }: Terms,
  ): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => this.#giveUp?.(noConnection(`within ${timeout} ms`, this.#likelyCause())),
        timeout,
      );
      const stopWaiting = (): void => {
        clearTimeout(timer);
        this.#leaveQueue?.();
        this.#giveUp = undefined;
      };
      // V8 keeps a function that is assigned straight to a field in its old generation, and the request with it.
      const giveUp = (error: unknown): void => (stopWaiting(), reject(error));
      this.#giveUp = giveUp;

      const attempt = async (): Promise<void> => {
        this.#isAcquiring = true;
        try {
          const connection = await acquire();
          this.#isAcquiring = false;
          if (this.#giveUp) return (stopWaiting(), resolve(connection));
          await giveBack(connection);
        } catch (error) {
          const isTimeout = POOL_TIMEOUT.test(messageOf(error));
          this.#giveUp?.(
            isTimeout ? noConnection("within the pool's own timeout", this.#likelyCause(), error) : error,
          );
        }
        this.#leaveTurn();
      };
      this.#hasTurn = this.#queue.tryToEnter();
      if (this.#hasTurn || mayTakeSpare) return void attempt();
      const held = turnsHeld();
      if (this.#queue.wouldDeadlock(held)) return void attempt();
      // The promise makes `acquire` run in this transaction's async context, and not in that of the one before it.
      void new Promise<void>((admitted) => {
        this.#leaveQueue = this.#queue.wait(held, () => {
          this.#hasTurn = this.#isAcquiring = true;
          admitted();
        });
      }).then(attempt);
    });
  }

  /** Gives up the turn, or the wait for one. A connection that is on its way keeps the turn until it is given back. */
  end(): void {
    this.#giveUp?.(new Error('The transaction ended while it waited for a connection.'));
    if (!this.#isAcquiring) this.#leaveTurn();
  }

  #leaveTurn(): void {
    if (this.#hasTurn) this.#queue.leave();
    this.#hasTurn = false;
  }

  #likelyCause(): string {
    const { limit, isExclusive } = this.#queue;
    if (isExclusive)
      return 'This database serves one write at a time. Look for a slow method, another process that writes, or a request that goes around its own transaction.';
    if (!this.#isAcquiring)
      return `Other transactions held all ${limit} that they may. Look for a slow statement, a lock, a slow download, or a method that waits after its first statement, for another service or for another request.`;
    return limit === Infinity
      ? "If the database is up, requests that hold a transaction may each be waiting for a second connection, through the pool or a separate run. Use a pool of 4 or more, and give its size as 'connections'."
      : 'If the database is up, look for code that takes connections from the pool and keeps them, or for slow separate runs.';
  }
}
