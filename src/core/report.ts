import { shared } from './registry.js';

/** Gives what the application's listener returned. */
export type Receiver = (what: string, error: unknown) => unknown;

export const receivers = shared('report receivers', () => new Set<Receiver>());

/** For failures that no response can carry. */
export function report(what: string, error: unknown): void {
  if (receivers.size === 0) print(what, error);
  else tellListeners(what, error);
}

/** For failures that are not worth printing, since the response tells of them. */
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
