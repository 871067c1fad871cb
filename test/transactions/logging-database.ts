import { setTimeout as sleep } from 'node:timers/promises';
import { TransactionHook } from 'express-pecan';
import { expect } from 'vitest';
import { eventually } from '../support/http.js';

/** A hook whose driver only notes what it is asked to do. */
export function database(overrides = {}) {
  const log = [];
  const step = (name, result?) => async (handle) => {
    await sleep(1);
    log.push(handle ? `${name} ${handle}` : name);
    return result;
  };
  const hook = new TransactionHook({
    start: step('start', 'rw'),
    startReadOnly: step('read', 'ro'),
    commit: step('commit'),
    rollback: step('rollback'),
    clear: step('clear'),
    ...overrides,
  });
  const saw = (expected) => eventually(() => expect(log.join(', ')).toBe(expected)).then(() => log.splice(0));
  return { log, hook, saw };
}

export const COMMITTED = 'start, commit rw, clear rw';
export const ROLLED_BACK = 'start, rollback rw, clear rw';
