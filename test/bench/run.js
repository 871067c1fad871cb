// npm run bench [-- name ...]
import { cpus } from 'node:os';
import backlog from './backlog.js';
import json from './json.js';
import largeUpload from './large-upload.js';
import { scaling, typeCheck } from './scaling.js';
import schemas from './schemas.js';
import throughput from './throughput.js';

const BENCHMARKS = {
  ...throughput,
  json,
  'large-upload': largeUpload,
  backlog,
  scaling,
  schemas,
  'type-check': typeCheck,
};
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !(name in BENCHMARKS));
if (unknown)
  throw new Error(`No benchmark is called ${unknown}. There are: ${Object.keys(BENCHMARKS).join(', ')}.`);

console.log(`Node ${process.version} on ${cpus().length} × ${cpus()[0].model}`);
for (const name of names) await BENCHMARKS[name]();
