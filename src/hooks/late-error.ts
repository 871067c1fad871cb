// A late error, such as a timeout, fails a request whose handler is still running. Either may then answer first.
import { storage, type RequestState, type Scope } from '../request/context.js';
import { slot } from '../request/slot.js';
import { existingGate } from '../response/gate.js';

const lateScopes = slot<Scope>('late error scope');

/** Returns the scope in which to handle a late error, so that its response can be told from the handler's. */
export function beginLateError(state: RequestState): Scope {
  return lateScopes.get(state) ?? lateScopes.set(state, { state });
}

/** Returns the scope to continue in: the late error's if the running code is handling one, or else the request's. */
export function scopeToKeep(state: RequestState): Scope {
  const late = lateScopes.get(state);
  return late && storage.getStore() === late ? late : state;
}

/** Whether the buffered response comes from the handler, although a late error has already failed the request. */
export function hasOvertakenError(state: RequestState): boolean {
  const late = lateScopes.get(state);
  if (!late || state.error === undefined) return false;
  const maker = existingGate(state)?.maker;
  return maker !== late && maker?.state === state;
}
