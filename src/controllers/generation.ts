// Routes are computed from metadata once, and cached. A check that is added later must still hold, so adding it starts
// a new generation, in which the routes are computed again.
import { shared } from '../core/registry.js';
import { warn } from '../core/warnings.js';
import { storage } from '../request/context.js';

const record = shared('late marks', () => ({
  era: 0,
  read: new WeakSet<object>(),
  warned: new WeakSet<object>(),
}));

export function currentGeneration(): number {
  return record.era;
}

export function beginGeneration(): void {
  record.era++;
}

/** Records that routes depend on the metadata of `target`, so that a change to it starts a new generation. */
export function noteRead(target: object): void {
  record.read.add(target);
}

/** Call this when the checks on `target` change. `pilesUp` means that one was added, which warns during a request. */
export function noteChange(target: object, pilesUp = false): void {
  if (!record.read.has(target)) return;
  beginGeneration();
  if (!pilesUp || !storage.getStore() || record.warned.has(target)) return;
  record.warned.add(target);
  warn({
    code: 'PECAN_PILED_CHECKS',
    message:
      `secure() was called during a request on ${typeof target === 'function' ? target.name || 'a function' : `a ${target.constructor?.name ?? 'Object'}`} that other requests share. ` +
      'The check stays for good, and they must all pass it too. Secure it once, with a check that reads context().route.ids.',
  });
}
