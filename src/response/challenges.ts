import type { RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';

const challenges = slot<string[]>('challenges');

/** Records an authentication scheme that the client could use, for the `WWW-Authenticate` header of a 401. */
export function addChallenge(state: RequestState, challenge: string): void {
  challenges.set(state, [...new Set(challenges.get(state)).add(challenge)]);
}

/** Returns the values of the `WWW-Authenticate` header to send if the request gets a 401. */
export function challengesOf(state: RequestState): string[] | undefined {
  return challenges.get(state);
}
