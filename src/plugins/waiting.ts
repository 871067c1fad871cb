import { messageOf } from '../core/errors.js';
import { report } from '../core/report.js';
import { within } from '../core/within.js';

/** How far the clocks of two machines may differ before one is taken to be wrong. */
export const SKEW_MS = 60_000;
const POLL_MS = 250;
const REPEAT_REPORT_MS = 60_000;

/** An error's message without the file that it names, which differs at each try of the same fault. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace(/^(E[A-Z]+: .*?) '.*/s, '$1');
}

/** Reports a lasting fault once a minute, rather than at every attempt. */
export function throttledReporter(what: string, repeatMs = REPEAT_REPORT_MS): (error: unknown) => void {
  const reported = new Map<string, number>();
  return (error) => {
    const now = performance.now();
    for (const [message, time] of reported) if (now - time > repeatMs) reported.delete(message);
    if (reported.has(causeOf(error))) return;
    reported.set(causeOf(error), now);
    report(what, error);
  };
}

/** Calls `drain` again and again: at once when woken, and otherwise soon, for what other processes add. */
export class Poller {
  isStopping = false;
  readonly #finished: Promise<void>;
  #isWoken = false;
  #flushes: (() => void)[] = [];
  #interrupt: (() => void) | undefined;

  constructor(what: string, drain: (poller: Poller) => Promise<void>) {
    this.#finished = this.#loop(drain, throttledReporter(what));
  }

  wake(): void {
    this.#isWoken = true;
    this.#interrupt?.();
  }

  /** Resolves after a pass that has yet to begin. */
  flush(): Promise<void> {
    this.wake();
    return new Promise((resolve) => this.#flushes.push(resolve));
  }

  stop(): Promise<void> {
    this.isStopping = true;
    this.wake();
    return this.#finished;
  }

  async #loop(drain: (poller: Poller) => Promise<void>, onError: (error: unknown) => void): Promise<void> {
    while (!this.isStopping) {
      this.#isWoken = false;
      const flushes = this.#flushes.splice(0);
      await drain(this).catch(onError);
      for (const resolve of flushes) resolve();
      if (!this.#isWoken) await within(POLL_MS, new Promise<void>((resolve) => (this.#interrupt = resolve)));
    }
  }
}
