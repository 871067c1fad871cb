import type { Config } from '../app/config-types.js';
import { setUp } from '../app/config.js';
import { tearDown } from '../app/shutdown.js';

/** Work that was given up at its deadline makes the command fail, so that a supervisor can tell. */
export function failUnless(isInTime: boolean): void {
  if (!isInTime) process.exitCode = 1;
}

/** Runs a command that ends by itself. A `teardown` without `setup` closes what only a server or a plugin opens. */
export async function betweenSetupAndTeardown(config: Config, work: () => unknown): Promise<void> {
  const hasSetup = await setUp(config);
  try {
    await work();
  } finally {
    if (hasSetup) failUnless(await tearDown(config));
  }
}
