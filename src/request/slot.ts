import { shared } from '../core/registry.js';
import type { RequestState } from './context.js';

/** Holds one feature's private value for each request. Other code reaches it only through that feature's exports. */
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

const ownedValues = slot<unknown[]>('owned values');

/** Creates a slot for one instance, such as a hook. A WeakMap keyed by request would be several times slower. */
export function ownSlot<T>(): Slot<T> {
  const own: Slot<T> = {
    get(state) {
      const pairs = ownedValues.get(state);
      const at = pairs ? pairs.indexOf(own) : -1;
      return at < 0 ? undefined : (pairs?.[at + 1] as T);
    },
    set(state, value) {
      const pairs = ownedValues.get(state) ?? ownedValues.set(state, [] as unknown[]);
      const at = pairs.indexOf(own);
      if (at < 0) pairs.push(own, value);
      else pairs[at + 1] = value;
      return value;
    },
  };
  return own;
}
