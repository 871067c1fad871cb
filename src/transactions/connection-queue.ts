// If transactions held every connection of a pool, and each then waited for another, none would ever finish. So they
// take turns here, and leave one connection for code that uses the pool directly and for separate runs.
import { clearInterval, setInterval } from 'node:timers';
import type { Lease } from './lease.js';
import { outsideRequests } from './own-scope.js';

/** A smaller pool would lose too much of its use. */
const SMALLEST_POOL_WITH_A_SPARE = 4;
/** One timer looks over all leases this often, since a timer and a listener for each would cost every request. */
const SWEEP_MS = 50;

/** Admits transactions to one pool, in the order in which they asked. */
export class ConnectionQueue {
  readonly limit: number;
  /** In order of arrival. A `Set` that changes this often would keep finished requests alive until a full collection. */
  readonly leases: Lease[] = [];
  #admitted = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `isExclusive` says that only one transaction can write at a time. */
  constructor(
    size = 0,
    readonly isExclusive = false,
  ) {
    this.limit = size >= SMALLEST_POOL_WITH_A_SPARE ? size - 1 : Infinity;
  }

  /** Adds a lease, and returns whether it has a turn at once. */
  add(lease: Lease): boolean {
    this.leases.push(lease);
    this.#timer ??= outsideRequests(() => setInterval(() => this.#sweep(), SWEEP_MS));
    this.#timer.ref();
    if (this.#admitted >= this.limit) return false;
    this.#admitted++;
    return true;
  }

  /** Removes a lease, and passes any turn of its on to the first that is queued. */
  remove(lease: Lease, hadTurn: boolean): void {
    this.leases.splice(this.leases.indexOf(lease), 1);
    if (!hadTurn) return;
    const next = this.leases.find((other) => other.isQueued && other.isWanted);
    if (next) next.admit();
    else this.#admitted--;
  }

  /** Whether code with turns in `held` would wait here for itself, or for code that is waiting for it. */
  wouldDeadlock(held: readonly ConnectionQueue[]): boolean {
    return held.some((other) => other === this || other.leases.some((lease) => lease.holdsUp(this)));
  }

  #sweep(): void {
    const now = performance.now();
    for (const lease of [...this.leases]) lease.check(now);
    // Only a wait keeps the process alive, so that it can end in its error.
    if (!this.leases.some(({ isWaiting }) => isWaiting)) this.#timer?.unref();
    if (this.leases.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

const queues = new WeakMap<object, ConnectionQueue>();

/** Hooks that share a pool share its queue. */
export function queueOf(pool: object, size: number | undefined, isExclusive: boolean): ConnectionQueue {
  if (!queues.has(pool)) queues.set(pool, new ConnectionQueue(size, isExclusive));
  return queues.get(pool) as ConnectionQueue;
}
