// A timeout fails a request whose handler is still running, and either of them may then answer first.
import { storage, type RequestState, type Scope } from '../request/context.js';
import { slot } from '../request/slot.js';
import { existingGate } from '../response/gate.js';

const lateScopes = slot<Scope>('late error scope');

/** The scope to handle a late error in, which tells its answer from the handler's. */
export function beginLateError(state: RequestState): Scope {
  return lateScopes.get(state) ?? lateScopes.set(state, { state });
}

/** The request's state, unless the running code is handling a late error. */
export function scopeToKeep(state: RequestState): Scope {
  const late = lateScopes.get(state);
  return late && storage.getStore() === late ? late : state;
}

/** Whether the held response comes from the code that a late error was meant to stop. */
export function hasOvertakenError(state: RequestState): boolean {
  return !!lateScopes.get(state) && state.error !== undefined && existingGate(state)?.maker === state;
}
