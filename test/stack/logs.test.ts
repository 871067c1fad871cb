import { test } from 'vitest';
import { checkTypes, EXAMPLES, runExample } from '../support/docs.js';

test("the manual's pino-http recipe gives reports and workers the request's id", async () => {
  const example = EXAMPLES.find(({ needs }) => needs === 'pino-http');
  await checkTypes(example);
  await runExample(example);
});
