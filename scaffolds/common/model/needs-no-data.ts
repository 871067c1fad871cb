import { parseArgs } from 'node:util';

const {
  positionals: [command = ''],
  values: flags,
} = parseArgs({ strict: false, options: { config: { type: 'string', short: 'c' } } });
const quietFlags = ['worker', 'cron'].includes(command)
  ? ['list', 'status', 'failed', 'retry', 'discard', 'forget']
  : [];

/** Some `pecan` commands need no data, so they leave the database alone, and can run beside the server. */
export const needsNoData =
  ['routes', 'openapi', 'help'].includes(command) ||
  quietFlags.some((flag) => flag in flags) ||
  'help' in flags ||
  [process.argv[2], process.argv.at(-1)].includes('-h');
