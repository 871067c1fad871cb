import type { RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';

const challenges = slot<string[]>('challenges');

/** Notes a way to sign in that the request has not used. */
export function addChallenge(state: RequestState, challenge: string): void {
  challenges.set(state, [...new Set(challenges.get(state)).add(challenge)]);
}

/** The `WWW-Authenticate` for its 401. */
export function challengesOf(state: RequestState): string[] | undefined {
  return challenges.get(state);
}
