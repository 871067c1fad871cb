import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { context, expose, hooks, redirect, secure, TransactionHook } from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import fc from 'fast-check';
import createError from 'http-errors';
import onFinished from 'on-finished';
import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, eventually, listen, openRequest, routerOf } from '../support/http.js';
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
const HOOKS = [
  ['functions', 'request'],
  ['functions', 'method'],
  ['callback', 'request'],
  ['callback', 'method'],
];
const DRAWS = { seed: Number(process.env.SEED ?? 11), numRuns: Number(process.env.RUNS ?? 120) };

/** Makes the timeouts and the departures that `planOf(req)` asks for. */
const disturbBy = (planOf) => (req, res, next) => {
  const { timeoutAt, leaveAt, socket } = planOf(req);
  if (timeoutAt !== undefined)
    turns(timeoutAt).then(() => onFinished.isFinished(res) || next(createError(503)));
  if (leaveAt !== undefined) turns(leaveAt).then(() => socket.destroy());
  next();
};

/** Returns a function that sends a plan's request, and gives its status. */
const senderTo = (app) => async (own, index) => {
  own.socket = await openRequest(app, [`POST /${own.target}`, `X-Plan: ${index}`, 'Connection: close']);
  let text = '';
  own.socket.on('data', (chunk) => {
    text += chunk;
  });
  await new Promise((closed) => own.socket.on('close', closed));
  return Number(text.split(' ')[1]) || 'none';
};

test.each(HOOKS)("the first four rules hold with %s and begin: '%s'", async (form, begin) => {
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
  const host = appOf(
    disturbBy(planOf),
    hooks([db]),
    routerOf({ method: expose({ methods: ['POST'] }, work) }),
  );
  host.post('/plain', async (_req, res) => res.send(await work()));
  host.post(
    '/callback',
    (_req, res, next) =>
      void work()
        .then((text) => res.send(text))
        .catch(next),
  );
  const send = senderTo(await listen(host));

  const seen = new Set();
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
    DRAWS,
  );
  expect([...seen].sort()).toEqual([200, 402, 500, 503, 'none']);
});

const PLACES = ['check', 'joined', 'nested', 'not awaited', 'separate', 'stream', 'worker'];
const runsPlan = fc.record({
  timeoutAt: rarely(rarely(moment)),
  leaveAt: rarely(rarely(moment)),
  startTurns: fc.nat(4),
  fails: rarely(rarely(fc.constant(['commit']))),
  isEventStream: fc.boolean(),
  runs: fc.array(
    fc.record({
      place: fc.constantFrom(...PLACES),
      // A worker's run that 'throws' waits for the worker's timeout instead, and then carries on.
      end: fc.constantFrom('returns', 'returns', 'returns', 'throws', 'redirects'),
      isCaught: fc.boolean(),
      pause: fc.nat(4),
    }),
    { minLength: 1, maxLength: 4 },
  ),
});

test.each(HOOKS)("no run is stored in part with %s and begin: '%s'", async (form, begin) => {
  captureReports();
  let plans = [];
  let running = 0;
  const [stored, faults] = [[], []];
  const inWorker = new AsyncLocalStorage();
  const planOf = (req = undefined) =>
    (!req && inWorker.getStore()) || plans[(req ?? context().req).headers['x-plan']];
  const database = pooledDatabase({
    size: 4,
    planOf,
    store: (run) => stored.push(run),
    fault: (text) => faults.push(text),
  });
  const db = new TransactionHook({ ...database[form], begin, connections: 4 });

  async function parts(run, stall) {
    for (let part = 0; part < PARTS; part++) {
      await db.current().write(run);
      if (run.end === 'throws') await stall();
      await turns(run.pause);
    }
    if (run.end === 'redirects') redirect('/thanks');
  }
  async function perform(run, stall = () => Promise.reject(createError(402))) {
    const work = () => (run.place === 'nested' ? db.run(() => parts(run, stall)) : parts(run, stall));
    running++;
    try {
      await db.run(work, { separate: run.place === 'separate' });
      run.hasSucceeded = true;
    } catch (error) {
      run.hasSucceeded = 'location' in error;
      if (!run.isCaught && run.place !== 'not awaited') throw error;
    } finally {
      running--;
    }
  }
  const runsIn = (...places) => planOf().runs.filter(({ place }) => places.includes(place));
  async function performAll(...places) {
    for (const run of runsIn(...places))
      await (run.place === 'not awaited' ? void perform(run) : perform(run));
    return true;
  }
  async function* rest({ isEventStream }) {
    if (!isEventStream) yield 'begun';
    await performAll('stream').catch(() => {});
  }
  async function method() {
    await performAll('joined', 'nested', 'not awaited', 'separate');
    if (planOf().isEventStream) context().res.type('text/event-stream');
    return runsIn('stream').length > 0 ? rest(planOf()) : 'stored';
  }

  let handled = 0;
  const worker = {
    name: 'slow',
    timeout: 20,
    async handle({ author }, { signal }) {
      const stall = () => signal.aborted || once(signal, 'abort');
      const own = plans.find(({ id }) => id === author);
      await inWorker.run(own, () => Promise.allSettled(runsIn('worker').map((run) => perform(run, stall))));
      handled++;
    },
  };
  const config = { notifications: { attempts: 1, author: () => planOf().id } };
  const plugins = await startPlugins({ plugins: [worker], config, stateDir: tempFolder() });
  onTestFinished(() => plugins.stop());
  const check = () => performAll('check');
  const routes = { method: secure(expose({ methods: ['POST'] }, method), check) };
  const host = appOf(disturbBy(planOf), hooks([db]), routerOf(routes));
  const send = senderTo(await listen(host));
  const announce = await listen(appOf(hooks([plugins.hook])).post('/', (_req, res) => res.end()));

  const seen = new Set();
  let count = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(runsPlan, { minLength: 1, maxLength: 6 }), async (batch) => {
      plans = structuredClone(batch).map((own) => ({ ...own, id: count++, target: 'method' }));
      stored.length = 0;
      handled = 0;
      const withWorkers = [...plans.keys()].filter((index) =>
        plans[index].runs.some(({ place }) => place === 'worker'),
      );
      const [statuses] = await Promise.all([
        Promise.all(plans.map(send)),
        ...withWorkers.map((index) => announce.post('/').set('X-Plan', `${index}`)),
      ]);
      await turns(40);
      await eventually(
        () => expect([database.inUse(), running, handled]).toEqual([0, 0, withWorkers.length]),
        5000,
      );
      expect(faults.splice(0)).toEqual([]);
      for (const [index, { runs }] of plans.entries()) {
        for (const run of runs) {
          const rows = stored.filter((row) => row === run).length;
          const isOwn =
            ['separate', 'worker'].includes(run.place) ||
            // If the client left before the first chunk, the stream's run has joined the request's transaction.
            (run.place === 'stream' && statuses[index] !== 'none') ||
            (run.place === 'check' && begin === 'method');
          const isPromised = run.hasSucceeded && (isOwn || statuses[index] < 400);
          const isRefused = run.end === 'throws' || (!isOwn && statuses[index] >= 400);
          const allowed = isRefused ? [0] : isPromised ? [PARTS] : [0, PARTS];
          expect(allowed, `rows of a ${run.place} run that ${run.end}, after ${statuses[index]}`).toContain(
            rows,
          );
          seen.add(`${run.place} ${rows}`);
        }
      }
    }),
    { ...DRAWS, numRuns: DRAWS.numRuns / 3 },
  );
  expect(seen).toEqual(new Set(PLACES.flatMap((place) => [`${place} 0`, `${place} ${PARTS}`])));
});
