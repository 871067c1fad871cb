// npm run bench [-- [--node VERSION] name ...]
import { spawnSync } from 'node:child_process';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import backlog from './backlog.js';
import database from './database.js';
import events from './events.js';
import json from './json.js';
import largeUpload from './large-upload.js';
import limits from './limits.js';
import { longUrls, scaling, typeCheck } from './scaling.js';
import schemas from './schemas.js';
import throughput from './throughput.js';

const BENCHMARKS = {
  ...throughput,
  ...database,
  json,
  'large-upload': largeUpload,
  backlog,
  events,
  limits,
  scaling,
  'long-urls': longUrls,
  schemas,
  'type-check': typeCheck,
};
const { values, positionals } = parseArgs({ options: { node: { type: 'string' } }, allowPositionals: true });
const names = positionals.length > 0 ? positionals : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !(name in BENCHMARKS));
if (unknown)
  throw new Error(`No benchmark is called ${unknown}. There are: ${Object.keys(BENCHMARKS).join(', ')}.`);

if (values.node) {
  const again = ['node', '--expose-gc', process.argv[1], ...names];
  process.exit(
    spawnSync('npx', ['--yes', '--package', `node@${values.node}`, '--', ...again], { stdio: 'inherit' })
      .status ?? 1,
  );
}

console.log(`Node ${process.version} on ${cpus().length} × ${cpus()[0].model}`);
for (const name of names) await BENCHMARKS[name]();
