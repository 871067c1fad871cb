import { storage, type RequestState } from './context.js';
import { isBodyUnread } from './media-types.js';
import { slot } from './slot.js';

const isBound = slot<boolean>('bound body events');

/**
 * Node emits a late chunk of the body outside the request's async context, and a pipe passes that on to all callbacks
 * downstream. They would lose the transaction, but only when the body comes slowly.
 */
export function bindBodyEvents(state: RequestState): void {
  const { req } = state;
  if (!isBodyUnread(req) || isBound.get(state)) return;
  isBound.set(state, true);
  const emit = req.emit.bind(req) as (...args: unknown[]) => boolean;
  const boundEmit = (...args: unknown[]): boolean =>
    storage.getStore()?.state === state ? emit(...args) : storage.run(state, emit, ...args);
  req.emit = boundEmit;
}
