import { describe, expect, test } from 'vitest';
import { succeed } from '../support/processes.js';

const run = async (name, ...args) =>
  JSON.parse(await succeed('node', [`test/stack/fixtures/${name}.js`, ...args]));
const NAME = 'GET /t/:tenant/books/:id';
const traced = { statuses: [200, 401, 500, 502], names: Array(4).fill(NAME) };

describe.each(['plain', 'ours'])('%s', (way) => {
  test('OpenTelemetry names answers, refusals and failures with a page by the pattern', async () => {
    expect(await run('opentelemetry', way, 'express')).toEqual(traced);
  });

  test('Sentry names them too, and gets each 5xx once', async () => {
    expect(await run('sentry', way)).toEqual({ ...traced, errors: [`bug in ${NAME}`, `gateway in ${NAME}`] });
  });

  // The package is for Express 4 alone.
  test.runIf(process.env.EXPRESS === '4')(
    'express-async-errors neither grows a route nor doubles an error',
    async () => {
      expect(await run('async-errors', way)).toEqual({
        statuses: [500],
        sizes: 1,
        log: ['app', 'route', 'route error', 'app error', 'handler'],
      });
    },
  );
});

test("tracing() names spans with OpenTelemetry's HTTP instrumentation alone", async () => {
  expect(await run('opentelemetry', 'ours', 'http')).toEqual(traced);
});
