import { setTimeout as sleep } from 'node:timers/promises';
import { isShuttingDown } from '../core/lifetime.js';
import type { Retry } from '../controllers/metadata.js';
import { serverOf } from '../express/connections.js';
import { storage } from '../request/context.js';
import type { Database } from './database.js';

const TIMEOUT_MS = 10_000;
const FIRST_WAIT_MS = 5;
const LONGEST_WAIT_MS = 1000;
const GROWTH = 1.5;

/** The waits between the tries of one piece of work. Make it just before the first try. */
export class Backoff {
  readonly #request = storage.getStore()?.state.req;
  /** A server that is handed its connections by another process never listens, and is not closing for that. */
  readonly #server =
    this.#request && serverOf(this.#request)?.listening ? serverOf(this.#request) : undefined;
  #triedAt = performance.now();
  #deadline: number | undefined;
  #waits = 0;

  /** Waits for a random time, so that the rivals come back apart. Returns whether to try again. */
  async wait(
    database: Database<unknown>,
    retry: Retry | undefined,
    isWanted: () => boolean,
  ): Promise<boolean> {
    const now = performance.now();
    this.#deadline ??= now + ((typeof retry === 'object' && retry.timeout) || TIMEOUT_MS);
    const goesOn = (): boolean => isWanted() && !isShuttingDown() && this.#server?.listening !== false;
    if (now >= this.#deadline || !goesOn()) return false;
    // PostgreSQL takes a second to find a deadlock. After that, a short wait would only bring the next one.
    const span = Math.max(FIRST_WAIT_MS, now - this.#triedAt) * GROWTH ** this.#waits++;
    await sleep(Math.min(Math.random() * Math.min(span, LONGEST_WAIT_MS), this.#deadline - now));
    this.#triedAt = performance.now();
    if (!goesOn()) return false;
    database.counts.retries++;
    return true;
  }
}
