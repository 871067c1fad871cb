import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { interleave, median, onLoadCore, printRatio, printResult, scratch, startServer } from './harness.js';

const SIZE = 1e9;

export default async function largeUpload() {
  const file = join(scratch, 'large.bin');
  const block = randomBytes(SIZE / 100);
  for (let count = 0; count < 100; count++) appendFileSync(file, block);
  const servers = {
    pecan: await startServer(['pecan']),
    multer: await startServer(['express', { storage: 'disk' }]),
  };
  const before = await servers.pecan.memory();

  const rates = await interleave(Object.keys(servers), async (name) => {
    // The last upload's file is still being removed.
    await sleep(1000);
    const start = performance.now();
    assert.equal(
      await onLoadCore(
        'curl',
        '-sS',
        '--noproxy',
        '*',
        '-F',
        `file=@${file}`,
        `${servers[name].origin}/upload`,
      ),
      `{"size":${SIZE}}`,
    );
    return SIZE / 1000 / (performance.now() - start);
  });
  const growth = ((await servers.pecan.memory()).peak - before.rss) / 1e6;
  await sleep(1000);
  for (const server of Object.values(servers)) await server.stop();
  rmSync(file);
  printRatio(
    `large-upload: 1 GB, pecan (${Math.round(median(rates.pecan))} MB/s) over multer (${Math.round(median(rates.multer))} MB/s)`,
    rates.pecan,
    rates.multer,
    { atLeast: 1 },
  );
  printResult(
    'large-upload: growth of peak memory',
    `${Math.round(growth)} MB`,
    growth < 100,
    'under 100 MB',
  );
}
