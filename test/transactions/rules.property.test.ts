import { context, expose, hooks, pecanRouter, TransactionHook } from 'express-pecan';
import fc from 'fast-check';
import createError from 'http-errors';
import onFinished from 'on-finished';
import { expect, test } from 'vitest';
import { appOf, captureReports, eventually, listen, openRequest } from '../support/http.js';
import { pooledDatabase, turns } from '../support/pooled-database.js';

/** Moments are counted in turns of the event loop from the request's arrival. */
const moment = fc.option(fc.nat(25), { freq: 2, nil: undefined });
const rarely = (value) => fc.oneof({ weight: 2, arbitrary: fc.constant(undefined) }, value);
const plan = fc.record({
  target: fc.constantFrom('method', 'plain', 'callback'),
  timeoutAt: rarely(moment),
  leaveAt: rarely(moment),
  throwAt: rarely(fc.nat(6)),
  startTurns: fc.nat(8),
  pause: fc.nat(6),
  fails: rarely(fc.subarray(['commit', 'rollback', 'clear'])),
});
const PARTS = 3;

test.each([
  ['functions', 'request'],
  ['functions', 'method'],
  ['callback', 'request'],
  ['callback', 'method'],
])("the four rules hold with %s and begin: '%s'", async (form, begin) => {
  captureReports();
  let plans = [];
  let stored = [];
  let running = 0;
  const faults = [];
  const planOf = (req = context().req) => plans[req.headers['x-plan']];
  const database = pooledDatabase({
    size: 2,
    planOf,
    store: (id) => stored.push(id),
    fault: (text) => faults.push(text),
  });
  const db = new TransactionHook({ ...database[form], begin });

  async function writeParts({ id, pause }) {
    running++;
    try {
      for (let part = 0; part < PARTS; part++) {
        await db.current().write(id);
        await turns(pause);
      }
    } finally {
      running--;
    }
  }
  async function work() {
    const { throwAt } = planOf();
    // The writes go on after the throw.
    await Promise.all([
      writeParts(planOf()),
      throwAt !== undefined && turns(throwAt).then(() => Promise.reject(createError(402))),
    ]);
    return 'stored';
  }
  function disturb(req, res, next) {
    const { timeoutAt, leaveAt, socket } = planOf(req);
    if (timeoutAt !== undefined)
      turns(timeoutAt).then(() => onFinished.isFinished(res) || next(createError(503)));
    if (leaveAt !== undefined) turns(leaveAt).then(() => socket.destroy());
    next();
  }
  const host = appOf(disturb, hooks([db]), pecanRouter({ method: expose(work) }));
  host.post('/plain', async (_req, res) => res.send(await work()));
  host.post(
    '/callback',
    (_req, res, next) =>
      void work()
        .then((text) => res.send(text))
        .catch(next),
  );
  const app = await listen(host);

  const seen = new Set();
  async function send(own, index) {
    own.socket = await openRequest(app, [`POST /${own.target}`, `X-Plan: ${index}`, 'Connection: close']);
    let text = '';
    own.socket.on('data', (chunk) => (text += chunk));
    await new Promise((closed) => own.socket.on('close', closed));
    return Number(text.split(' ')[1]) || 'none';
  }

  let count = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(plan, { minLength: 1, maxLength: 6 }), async (batch) => {
      plans = batch.map((own) => ({ ...own, id: count++ }));
      stored = [];
      const statuses = await Promise.all(plans.map(send));
      await turns(40);
      await eventually(() => expect([database.inUse(), running]).toEqual([0, 0]), 3000);
      expect(faults.splice(0)).toEqual([]);
      for (const [index, { id, leaveAt }] of plans.entries()) {
        const status = statuses[index];
        seen.add(status);
        if (status === 'none') expect(leaveAt, 'only a client that left has no answer').toBeDefined();
        const allowed = { 200: [PARTS], none: [0, PARTS] }[status] ?? [0];
        expect(allowed, `rows after ${status}`).toContain(stored.filter((row) => row === id).length);
      }
    }),
    { seed: Number(process.env.SEED ?? 11), numRuns: Number(process.env.RUNS ?? 120) },
  );
  expect([...seen].sort()).toEqual([200, 402, 500, 503, 'none']);
});
