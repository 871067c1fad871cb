// Recursive and wide schemas at a usual size and at ten times that, each library in a process with a small heap.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { printResult } from './harness.js';

const HEAP_MB = 128;
/** About tenfold, with room for noise. */
const MAX_GROWTH = 12;
const MAX_KEPT_KB = 1024;

export default function schemas() {
  const program = fileURLToPath(new URL('schema-cases.js', import.meta.url));
  for (const library of ['Zod', 'Valibot', 'ArkType']) {
    const output = execFileSync(process.execPath, [
      '--expose-gc',
      `--max-old-space-size=${HEAP_MB}`,
      program,
      library,
    ]);
    for (const { title, small, large, keptKb } of JSON.parse(output)) {
      const growth = ['ms', 'memory', 'answer'].map((measure) => large[measure] / small[measure]);
      printResult(
        `schemas: ${library}, ${title}: ${large.ms.toFixed(1)} ms, ${Math.round((100 * large.libraryMs) / large.ms)}% the library's`,
        `time, memory, answer ×${growth.map((ratio) => ratio.toFixed(1)).join(', ')}; kept ${keptKb} KB`,
        growth.every((ratio) => ratio <= MAX_GROWTH) && keptKb <= MAX_KEPT_KB,
        'about 10, and nothing',
      );
    }
  }
}
