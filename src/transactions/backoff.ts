import { setTimeout as sleep } from 'node:timers/promises';
import { isShuttingDown } from '../core/lifetime.js';
import { within } from '../core/within.js';
import type { Retry } from '../controllers/metadata.js';
import { serverOf } from '../express/connections.js';
import { storage } from '../request/context.js';
import type { Database } from './database.js';

const TIMEOUT_MS = 10_000;
const FIRST_WAIT_MS = 5;
const LONGEST_WAIT_MS = 1000;
const GROWTH = 1.5;
const SLOW_TRY_MS = 250;
/** A turn passes on after this long, since its try may be waiting for a run that is in the line too. */
const LONGEST_TURN_MS = 2000;
const POLL_MS = 50;

/** Each resolves when the last try in a database's line has had its turn. */
const lines = new WeakMap<object, Promise<unknown>>();

/** The waits between the tries of one piece of work. Make it just before the first try, and call `end` after each. */
export class Backoff {
  readonly #request = storage.getStore()?.state.req;
  /** A server that is handed its connections by another process never listens, and is not closing for that. */
  readonly #server =
    this.#request && serverOf(this.#request)?.listening ? serverOf(this.#request) : undefined;
  #triedAt = performance.now();
  #deadline: number | undefined;
  #waits = 0;
  #endTurn: (() => void) | undefined;

  /** Waits for a random time or for a turn, so that the rivals come back apart. Returns whether to try again. */
  async wait(
    database: Database<unknown>,
    retry: Retry | undefined,
    isWanted: () => boolean,
  ): Promise<boolean> {
    const now = performance.now();
    this.#deadline ??= now + ((typeof retry === 'object' && retry.timeout) || TIMEOUT_MS);
    const goesOn = (): boolean => isWanted() && !isShuttingDown() && this.#server?.listening !== false;
    if (now >= this.#deadline || !goesOn()) return false;
    const lasted = now - this.#triedAt;
    // PostgreSQL takes a second to find a deadlock. All who come back in that second are caught, and make the next one.
    if (lasted >= SLOW_TRY_MS || this.#endTurn) {
      await this.#takeTurn(database, this.#deadline, goesOn);
    } else {
      const span = Math.max(FIRST_WAIT_MS, lasted) * GROWTH ** this.#waits++;
      await sleep(Math.min(Math.random() * Math.min(span, LONGEST_WAIT_MS), this.#deadline - now));
    }
    this.#triedAt = performance.now();
    const isDue = goesOn();
    if (isDue) database.counts.retries++;
    else this.end();
    return isDue;
  }

  end(): void {
    this.#endTurn?.();
  }

  async #takeTurn(database: object, deadline: number, goesOn: () => boolean): Promise<void> {
    const ahead = lines.get(database) ?? Promise.resolve();
    const over = new Promise<void>((resolve) => (this.#endTurn = resolve));
    lines.set(
      database,
      ahead.then(() => within(LONGEST_TURN_MS, over)),
    );
    // The line has only this process's tries, and this pause keeps them apart from those of others.
    await sleep(Math.random() * POLL_MS);
    while (goesOn() && performance.now() < deadline) if (await within(POLL_MS, ahead)) return;
  }
}
