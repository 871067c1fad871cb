import type { RequestState } from './context.js';

export const PROVIDE = Symbol.for('express-pecan provide');

/** An object with a value for each request, such as a transaction hook. A unit test can supply that value. */
export interface Providable {
  [PROVIDE](state: RequestState, value: unknown): void;
}
