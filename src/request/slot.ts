import { shared } from '../core/registry.js';
import type { RequestState } from './context.js';

/** Where a feature keeps its own part of each request. Others reach it only through what the feature exports. */
export interface Slot<T> {
  get(state: RequestState): T | undefined;
  set<V extends T | undefined>(state: RequestState, value: V): V;
}

const names = shared<string[]>('slot names', () => []);

export function slot<T>(name: string): Slot<T> {
  if (!names.includes(name)) names.push(name);
  const index = names.indexOf(name);
  return {
    get: ({ slots }) => slots[index] as T | undefined,
    set: ({ slots }, value) => (slots[index] = value),
  };
}
