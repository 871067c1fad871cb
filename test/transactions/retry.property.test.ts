import compression from 'compression';
import { afterCommit, afterRollback, context, expose, hooks, redirect, transactional } from 'express-pecan';
import { emit } from 'express-pecan/plugins';
import { recordEvents } from 'express-pecan/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { appOf, captureReports, listen, routerOf } from '../support/http.js';
import { conflict, memoryDatabase } from './memory-database.js';

const POINTS = ['before', 'method', 'result', 'after', 'commit'];
const plan = fc.record({
  failures: fc.array(fc.constantFrom(...POINTS), { maxLength: 4 }),
  kinds: fc.array(fc.constantFrom('json', 'text', 'empty', 'redirect'), { minLength: 5, maxLength: 5 }),
});
const DRAWS = { seed: Number(process.env.SEED ?? 5), numRuns: Number(process.env.RUNS ?? 25) };

test('the client and the database see exactly the last try', async () => {
  const reports = captureReports();
  let plans, actions;
  const own = () => plans[context().query.plan];
  const mark = () => `${context().query.plan}-${own().tries}`;
  function reach(point) {
    if (own().failures[own().tries - 1] === point) throw conflict();
  }

  const { db, rows, counts, write } = memoryDatabase({ beforeCommit: () => reach('commit') });
  const audit = {
    before({ res }) {
      own().tries++;
      write(`before ${mark()}`);
      emit('before', mark());
      res.append('X-Marks', `before ${mark()}`);
      reach('before');
    },
    after({ res }) {
      write(`after ${mark()}`);
      res.append('X-Marks', `after ${mark()}`);
      reach('after');
    },
  };
  async function save() {
    const { tries, kinds, failures } = own();
    const id = mark();
    write(`method ${id}`);
    emit('method', id);
    db.afterCommit(() => actions.push(`own ${id}`));
    context().res.append('X-Marks', `method ${id}`);
    if (tries <= failures.length) context().res.status(202).type('csv');
    reach('method');
    if (failures[tries - 1] === 'result') return { toJSON: () => reach('result') };
    if (kinds[tries - 1] === 'redirect') redirect(`/${id}`);
    return { json: { id }, text: id, empty: undefined }[kinds[tries - 1]];
  }
  const method = transactional(expose({ methods: ['POST'] }, save), { retry: true });
  afterCommit(method, () => actions.push(`declared ${mark()}`));
  afterRollback(method, () => actions.push('rollback'));
  const recorder = recordEvents();
  const app = await listen(
    appOf(hooks([db, audit, recorder]), compression({ threshold: 0 }), routerOf({ method })),
  );

  await fc.assert(
    fc.asyncProperty(fc.array(plan, { minLength: 8, maxLength: 8 }), async (drawn) => {
      [plans, actions] = [drawn.map((one) => ({ ...one, tries: 0 })), []];
      rows.clear();
      recorder.events.length = 0;
      const answers = await Promise.all(plans.map((_plan, at) => app.post(`/method?plan=${at}`)));

      const ids = plans.map(({ failures }, at) => `${at}-${failures.length + 1}`);
      const each = (...names) => ids.flatMap((id) => names.map((name) => `${name} ${id}`)).sort();
      for (const [at, id] of ids.entries()) {
        const { status, text, type, headers } = answers[at];
        expect(headers['x-marks']).toBe(`before ${id}, method ${id}, after ${id}`);
        expect([status, type, headers.location ?? text]).toEqual(
          {
            json: [200, 'application/json', JSON.stringify({ id })],
            text: [200, 'text/html', id],
            empty: [204, '', ''],
            redirect: [302, 'text/plain', `/${id}`],
          }[plans[at].kinds[plans[at].failures.length]],
        );
      }
      const named = recorder.events.filter(({ name }) => name);
      expect([...rows.keys()].sort()).toEqual(each('before', 'method', 'after'));
      expect(named.map(({ name, data }) => `${name} ${data}`).sort()).toEqual(each('before', 'method'));
      expect(actions.sort()).toEqual(each('own', 'declared'));
      expect([recorder.events.length - named.length, counts.open, reports]).toEqual([ids.length, 0, []]);
    }),
    DRAWS,
  );
});
