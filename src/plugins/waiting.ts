import { messageOf } from '../core/errors.js';
import { report } from '../core/report.js';

const POLL_MS = 250;
const REPEAT_REPORT_MS = 60_000;

/** Waits for `work`, but no longer than `ms`. Returns whether it finished. */
export async function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  let timer;
  const late = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  try {
    return await Promise.race([work.then(() => true), late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Reports a lasting fault once a minute, rather than at every attempt. */
export function quietReporter(what: string): (error: unknown) => void {
  const reported = new Map<string, number>();
  return (error) => {
    const now = Date.now();
    for (const [message, time] of reported) if (now - time > REPEAT_REPORT_MS) reported.delete(message);
    if (reported.has(messageOf(error))) return;
    reported.set(messageOf(error), now);
    report(what, error);
  };
}

/** Calls `drain` again and again: at once when woken, and otherwise soon, for what other processes add. */
export class Pump {
  isStopping = false;
  readonly #finished: Promise<void>;
  #isWoken = false;
  #interrupt: (() => void) | undefined;

  constructor(what: string, drain: (pump: Pump) => Promise<void>) {
    this.#finished = this.#loop(drain, quietReporter(what));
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

  async #loop(drain: (pump: Pump) => Promise<void>, onError: (error: unknown) => void): Promise<void> {
    while (!this.isStopping) {
      this.#isWoken = false;
      await drain(this).catch(onError);
      if (!this.#isWoken) await within(POLL_MS, new Promise<void>((resolve) => (this.#interrupt = resolve)));
    }
  }
}
