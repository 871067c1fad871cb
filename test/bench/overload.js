// Whether steady traffic is served again, once the clients of a spike have given up.
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { printResult, startServer } from './harness.js';

// Three transactions at a time, of 200 ms each, are 15 requests a second.
const STEADY_PER_SECOND = 9;
const SPIKE = 300;
const PATIENCE_MS = 3000;
const COUNTED = 180;

function isServed(origin) {
  return new Promise((resolve) => {
    const options = { agent: false, signal: AbortSignal.timeout(PATIENCE_MS) };
    const request = get(`${origin}/slow`, options, (res) => resolve(res.resume().statusCode === 200));
    request.on('error', () => resolve(false));
  });
}

async function sendSteadily(origin, count) {
  const answers = [];
  for (let sent = 0; sent < count; sent++) {
    answers.push(isServed(origin));
    await sleep(1000 / STEADY_PER_SECOND);
  }
  return answers;
}

export default async function overload(url) {
  const server = await startServer(['database/pecan', { url, poolSize: 4 }]);
  await sendSteadily(server.origin, STEADY_PER_SECOND);
  const spike = Array.from({ length: SPIKE }, () => isServed(server.origin));
  await Promise.all([...spike, sendSteadily(server.origin, (STEADY_PER_SECOND * PATIENCE_MS) / 1000)]);
  const served = (await Promise.all(await sendSteadily(server.origin, COUNTED))).filter(Boolean).length;
  await server.stop();
  printResult(
    `overload: served after a spike of ${SPIKE}`,
    `${served} of ${COUNTED}`,
    served >= 0.95 * COUNTED,
    'at least 95%',
  );
}
