import { abort, afterCommit, expose, hooks, onReport, signature, TransactionHook } from 'express-pecan';
import { expect, onTestFinished, test } from 'vitest';
import { appOf, captureReports, eventually, listen, routerOf, serveTree, thrownBy } from '../support/http.js';

const fail = (message) => () => {
  throw new Error(message);
};
const nothing = () => {};
const database = (commit = nothing) => new TransactionHook({ start: nothing, commit, rollback: nothing });

function listenToReports() {
  const heard = [];
  onTestFinished(
    onReport((error, { what, context }) => heard.push([error.message, what, context?.req.originalUrl])),
  );
  return heard;
}

test('a failed commit goes to the listener with its request, and is not printed', async () => {
  const [printed, heard] = [captureReports(), listenToReports()];
  const app = await serveTree(
    { save: expose({ methods: ['POST'] }, () => 'saved') },
    { hooks: [database(fail('disk full'))] },
  );
  await app.post('/save').expect(500);
  expect(heard).toEqual([['disk full', 'a commit failed', '/save']]);
  expect(printed).toEqual([]);
});

test('a failed action has its request too', async () => {
  const heard = listenToReports();
  const app = await serveTree(
    {
      save: afterCommit(
        expose({ methods: ['POST'] }, () => 'saved'),
        fail('no mail'),
      ),
    },
    { hooks: [database()] },
  );
  await app.post('/save').expect(200);
  await eventually(() => expect(heard).toEqual([['no mail', expect.any(String), '/save']]));
});

test("each 5xx that we answer is reported once, and what Express's handlers get is not", async () => {
  const heard = listenToReports();
  const root = {
    gateway: expose(() => abort(502, 'upstream')),
    missing: expose(() => abort(404)),
    bug: expose(fail('bug')),
  };
  const refuse = { '~standard': { version: 1, vendor: 'test', validate: () => abort(503, 'busy') } };
  const app = await listen(
    appOf(hooks([]))
      .get('/plain', signature({ query: refuse }, nothing))
      .use(routerOf(root)),
  );
  for (const [path, status] of Object.entries({ gateway: 502, missing: 404, bug: 500, plain: 503 }))
    await app.get(`/${path}`).expect(status);
  expect(heard).toEqual([
    ['upstream', 'a request was answered with 502', '/gateway'],
    ['busy', 'a request was answered with 503', '/plain'],
  ]);
});

test('after the undo, failures are printed again, and a chosen 5xx is not', async () => {
  const printed = captureReports();
  onReport(nothing)();
  const app = await serveTree(
    { save: expose({ methods: ['POST'] }, nothing), down: expose(() => abort(503)) },
    { hooks: [database(fail('disk full'))] },
  );
  await app.get('/down').expect(503);
  await app.post('/save').expect(500);
  expect(printed).toEqual([expect.stringContaining('disk full')]);
});

test.each([fail('listener'), async () => fail('listener')()])(
  'a listener that fails loses nothing',
  async (listener) => {
    const printed = captureReports();
    onTestFinished(onReport(listener));
    const heard = listenToReports();
    const app = await serveTree(
      { save: expose({ methods: ['POST'] }, nothing) },
      { hooks: [database(fail('disk full'))] },
    );
    await app.post('/save').expect(500);
    expect(heard).toHaveLength(1);
    expect(printed.join()).toMatch(/disk full.*listener/s);
  },
);

test('the listener must be a function', () => {
  expect(thrownBy(() => onReport({})).message).toMatch(/onReport.*a function/);
});
