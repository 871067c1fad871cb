// If an `onReport` listener throws or rejects, both errors are printed.
import { shared } from './registry.js';

/** Passes a failure to an `onReport` listener, and returns the listener's result so that a rejection is caught. */
export type Receiver = (what: string, error: unknown) => unknown;

export const receivers = shared('report receivers', () => new Set<Receiver>());

const SETTLED = Symbol.for('express-pecan needs no report');

/** Marks an error that has been reported already, or that is no fault, so that its answer adds no report. */
export function reportNoMore<E extends object>(error: E): E {
  return Object.defineProperty(error, SETTLED, { value: true });
}

export function needsReport(error: unknown): boolean {
  return !(SETTLED in Object(error));
}

/** Reports a failure that no response can carry: to the `onReport` listeners, or to standard error if there are none. */
export function report(what: string, error: unknown): void {
  if (receivers.size === 0) print(what, error);
  else tellListeners(what, error);
}

/** Awaits `work`, and reports its failure instead of throwing it. */
export async function reporting(what: string, work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    report(what, error);
  }
}

/** Tells only the `onReport` listeners of a failure. Use it when the response already shows that failure. */
export function tellListeners(what: string, error: unknown): void {
  const printBoth = (failure: unknown): void => {
    print(what, error);
    print('an onReport listener failed', failure);
  };
  for (const receive of [...receivers]) {
    try {
      Promise.resolve(receive(what, error)).catch(printBoth);
    } catch (failure) {
      printBoth(failure);
    }
  }
}

function print(what: string, error: unknown): void {
  console.error('express-pecan: %s:', what, error);
}
