import assert from 'node:assert/strict';
import { encodeJson } from '../../dist/index.js';
import { interleave, printRatio } from './harness.js';

export default async function json() {
  const rows = Array.from({ length: 1000 }, (_, id) => ({
    id,
    title: `Book number ${id}`,
    price: id * 1.25,
    inStock: id % 2 === 0,
    tags: ['novel', 'classic'],
    author: { id: id % 50, name: 'Jane Austen' },
  }));
  const encoders = { encodeJson, stringify: JSON.stringify };
  assert.equal(encodeJson(rows), JSON.stringify(rows));
  const time = (name) => {
    const start = performance.now();
    for (let turn = 0; turn < 300; turn++) encoders[name](rows);
    return performance.now() - start;
  };
  await interleave(Object.keys(encoders), time, 2);
  const times = await interleave(Object.keys(encoders), time, 21);
  printRatio(
    "json: encodeJson's time over JSON.stringify's, on 1,000 rows",
    times.encodeJson,
    times.stringify,
    { atMost: 1.3 },
  );
}
