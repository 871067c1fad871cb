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

test('declared events type emit and handle by name', async () => {
  await check(`
    import { defineWorker, emit } from 'express-pecan/plugins';
    declare module 'express-pecan/plugins' {
      interface PecanEvents { paid: { id: number }; closed: undefined }
    }
    emit('paid', { id: 1 });
    emit('closed');
    // @ts-expect-error
    emit('paid');
    // @ts-expect-error
    emit('paid', { id: '1' });
    // @ts-expect-error
    emit('other');
    defineWorker({ name: 'one', events: ['paid'], handle: ({ data }) => data.id.toFixed() });
    defineWorker({ name: 'all', handle: (event) => event.name === 'paid' && event.data.id.toFixed() });
    // @ts-expect-error
    defineWorker({ name: 'both', events: ['paid', 'closed'], handle: ({ data }) => data.id });
    // @ts-expect-error
    defineWorker({ name: 'other', events: ['other'], handle() {} });`);
});

test('a program that declares no events may emit any', async () => {
  await check(`
    import { defineWorker, emit, type PecanEvent } from 'express-pecan/plugins';
    const asBefore: (name: string, data?: unknown) => void = emit;
    const forward = (...args: Parameters<typeof emit>) => emit(...args);
    emit('any');
    emit(String(1), new Date());
    asBefore('any', 1);
    forward('any', 1);
    defineWorker({ name: 'one', events: ['any'], handle: (event: PecanEvent) => event.data });`);
});
