import { PecanError } from '../../core/errors.js';
import { byHandError, noTransaction } from '../errors.js';

export function refusal(
  adapter: string,
  needs: string,
  remedy = 'For anything else, write a TransactionHook.',
): PecanError {
  return new PecanError('PECAN_INVALID_OPTION', `transactionsFor.${adapter} needs ${needs}. ${remedy}`);
}

/** Stands in for a handle's methods that would take the connection away from its transaction. */
export function refuseCall(name: string): () => never {
  return () => {
    throw noTransaction(`The hook looks after this connection itself. Remove the call of ${name}().`);
  };
}

/** Stands in for a handle's methods that would begin or commit its transaction. */
export function refuseByHand(): Promise<never> {
  return Promise.reject(byHandError());
}
