import { messageOf } from '../core/errors.js';
import { report } from '../core/report.js';
import { within } from '../core/within.js';

/** How far the clocks of two machines may differ before one is taken to be wrong. */
export const SKEW_MS = 60_000;
export const POLL_MS = 250;
const REPEAT_REPORT_MS = 60_000;

/** Returns an error's message without its file path, so that repeats of one fault compare equal. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace(/^(E[A-Z]+: .*?) '.*/s, '$1');
}

/** Makes a reporter that reports each fault at most once in `repeatMs`, rather than at every attempt. */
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

/** Calls `drain` in a loop: at once when woken, and otherwise after a pause, to find what other processes add. */
export class Poller {
  isStopping = false;
  readonly #finished: Promise<void>;
  #isWoken = false;
  #interrupt: (() => void) | undefined;

  constructor(drain: (poller: Poller) => Promise<void>, onError: (error: unknown) => void) {
    this.#finished = this.#loop(drain, onError);
  }

  wake(): void {
    this.#isWoken = true;
    this.#interrupt?.();
  }

  stop(): Promise<void> {
    this.isStopping = true;
    this.wake();
    return this.#finished;
  }

  async #loop(drain: (poller: Poller) => Promise<void>, onError: (error: unknown) => void): Promise<void> {
    while (!this.isStopping) {
      this.#isWoken = false;
      await drain(this).catch(onError);
      if (!this.#isWoken) await within(POLL_MS, new Promise<void>((resolve) => (this.#interrupt = resolve)));
    }
  }
}
