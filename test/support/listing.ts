import { createRequire } from 'node:module';
import { vi } from 'vitest';
import { printRoutes } from '../../src/cli/inspect.js';

/** Express 5, even in the run of the suite on Express 4. */
export const express5 = createRequire(import.meta.url)('express');

/** The rows of `pecan routes --json`, and its complaints. */
export function listingOf(root, options = {}) {
  const [log, error] = [vi.spyOn(console, 'log'), vi.spyOn(console, 'error')].map((spy) =>
    spy.mockImplementation(() => {}),
  );
  try {
    printRoutes({ app: { root, strict: true, ...options } }, { json: true });
    return { rows: JSON.parse(log.mock.calls[0][0]), complaints: error.mock.calls.flat() };
  } finally {
    for (const spy of [log, error]) spy.mockRestore();
  }
}
