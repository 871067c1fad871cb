import type { RequestState } from './context.js';

export const PROVIDE = Symbol.for('express-pecan provide');

/** Something with a value for each request, which a unit test can give it. */
export interface Providable {
  [PROVIDE](state: RequestState, value: unknown): void;
}
