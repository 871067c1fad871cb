import { expect, test } from 'vitest';
import { succeed } from '../support/processes.js';

test.each(['express', 'express4'])(
  'a short seeded soak on %s leaks nothing and mixes up no request',
  async (express) => {
    expect(await succeed('node', ['test/soak/run.js', 3000, 7, express])).toContain('with no fault');
  },
);
