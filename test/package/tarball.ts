import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { ROOT } from '../support/files.js';

const packed = mkdtempSync(join(tmpdir(), 'pecan-pack-'));
afterAll(() => rmSync(packed, { recursive: true }));

export function pack(cwd, ...flags) {
  const output = execFileSync('npm', ['pack', '--silent', ...flags, '--pack-destination', packed], { cwd });
  return join(packed, output.toString().trim().split('\n').at(-1));
}

// It is built already, and other tests may be running that build.
export const tarball = pack(ROOT, '--ignore-scripts');
