// Routes are worked out from marks once. A check that comes after that must still hold, so it starts a new era,
// in which they are worked out again.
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

export function noteRead(target: object): void {
  record.read.add(target);
}

/** Call when the marks of `target` now say something else about who may pass. */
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
