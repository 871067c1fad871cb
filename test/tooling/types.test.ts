import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { succeed, TSC } from '../support/processes.js';
import { typedTree } from '../support/typed-tree.js';

function check(source, options = {}) {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ['node'],
    target: 'ES2022',
    module: 'NodeNext',
    ...options,
  };
  return succeed('node', [TSC, '--extendedDiagnostics'], {
    cwd: scratchFolder({ 'app.ts': source, 'tsconfig.json': JSON.stringify({ compilerOptions }) }),
  });
}

test.each([false, true])(
  'methods that disagree with their schemas do not compile (experimentalDecorators: %s)',
  async (experimentalDecorators) => {
    await check(readFileSync(new URL('fixtures/typed.ts', import.meta.url)), { experimentalDecorators });
  },
);

// The compiler's count of instantiations is the same on every machine, unlike its time.
test('a tree of 500 typed methods costs the compiler little for each', async () => {
  const instantiations = Number(/Instantiations:\s+(\d+)/.exec(await check(typedTree(500)))[1]);
  expect(instantiations / 500).toBeLessThan(2000);
});
