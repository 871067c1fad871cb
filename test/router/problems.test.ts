import { abort, expose, isHttpError, redirect, signature, TransactionHook } from 'express-pecan';
import createError from 'http-errors';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, captureReports, listen, routerOf, serveTree, showError, thrownBy } from '../support/http.js';

const body = z.object({ title: z.string('Give a title') });
const FAILURES = {
  clash: () => abort(409, 'Taken', { data: { field: 'title', id: 7n } }),
  bug: () => JSON.parse('secret'),
  moved: () => redirect('/there'),
  own: () => new Response('own', { status: 418 }),
};
const fail = (how) => FAILURES[how]();
const format = ({ detail, title, errors, field }, { req }) => ({
  why: errors?.map(({ message }) => message) ?? [detail ?? title],
  field,
  by: req.method,
});

const HOSTS = {
  router: (problems) =>
    serveTree(
      { go: expose('json', { path: 'go/:how', args: ['how'], body }, (how, _body) => fail(how)) },
      { problems },
    ),
  signature: (problems) =>
    listen(
      appOf()
        .post(
          '/go/:how',
          signature({ body, problems }, ({ params }) => fail(params.how)),
        )
        .use(showError),
    ),
};
const post = (app, how) => app.post(`/go/${how}`).send({ title: 'Emma' });

describe.each(Object.entries(HOSTS))('on the %s', (_name, serve) => {
  test("abort's data becomes members of the problem", async () => {
    await post(await serve(), 'clash')
      .expect('Content-Type', /problem\+json/)
      .expect(409, {
        type: 'about:blank',
        title: 'Conflict',
        status: 409,
        detail: 'Taken',
        field: 'title',
        id: '7',
      });
  });

  test('format gives every HTTP error its body, and invalidStatus is for schemas alone', async () => {
    const app = await serve({ format, invalidStatus: 422 });
    await post(app, 'clash')
      .expect('Content-Type', 'application/json; charset=utf-8')
      .expect(409, { why: ['Taken'], field: 'title', by: 'POST' });
    await app
      .post('/go/x')
      .send({})
      .expect(422, { why: ['Give a title'], by: 'POST' });
    await app
      .post('/go/x')
      .type('json')
      .send('{')
      .expect(400, /"why":\["The body is not valid JSON/);
    await post(app, 'clash')
      .accept('text/html, */*;q=0.8')
      .expect(409, /<p>Taken/);
    await post(app, 'bug').expect(500, /forwarded/);
  });

  test('unexpected errors are reported, and answered without their message', async () => {
    const reports = captureReports();
    const app = await serve({ format, unexpected: true, contentType: 'application/vnd.api+json' });
    await post(app, 'bug')
      .expect('Content-Type', /vnd.api/)
      .expect(500, { why: ['Internal Server Error'], by: 'POST' });
    await post(app, 'moved').expect(302);
    await post(app, 'own').expect(418, 'own');
    expect(reports).toEqual([expect.stringMatching(/answered with 500.*secret/s)]);
  });

  test.each([() => JSON.parse('!'), async () => JSON.parse('!'), () => {}])(
    'a format that fails is reported, and the plain problem sent (%#)',
    async (broken) => {
      const reports = captureReports();
      await post(await serve({ format: broken }), 'clash')
        .expect('Content-Type', /problem\+json/)
        .expect(409, /"detail":"Taken"/);
      expect(reports).toEqual([expect.stringMatching(/could not be formatted/)]);
    },
  );

  test('a misspelt option is named', () => {
    expect(thrownBy(() => serve({ formatt: format })).message).toMatch(/problems: unknown option 'formatt'/);
  });
});

test("data cannot change the status, is encoded like a result, and only abort's is sent", async () => {
  const model = { pin: '1234', toJSON: () => ({ type: '/problems/late', status: 200, at: new Date(0) }) };
  const app = await serveTree({
    ours: expose('json', () => abort(410, undefined, { data: model })),
    theirs: expose('json', () => Promise.reject(createError(400, 'No', { data: { token: 'x' } }))),
  });
  await app
    .get('/ours')
    .expect(410, { type: '/problems/late', title: 'Gone', status: 410, at: new Date(0).toISOString() });
  await app
    .get('/theirs')
    .expect(400, { type: 'about:blank', title: 'Bad Request', status: 400, detail: 'No' });
});

test('a failed commit and a 405 have the format, and the next router does not', async () => {
  captureReports();
  const db = new TransactionHook({
    start() {},
    commit: () => Promise.reject(new Error('lost')),
    rollback() {},
  });
  const first = routerOf(
    { save: expose({ methods: ['POST'] }, () => 'Saved') },
    { problems: { format }, hooks: [db] },
  );
  const app = await listen(appOf(first, routerOf({ other: expose('json', FAILURES.clash) })));
  await app.post('/save').expect(500, { why: ['Internal Server Error'], by: 'POST' });
  await app.get('/save').expect(405, /"why"/);
  await app.get('/other').expect(409, /"detail"/);
});

test('a form is shown again with invalidStatus', async () => {
  const root = { page: expose(() => 'Again'), save: expose({ body, errorHandler: '/page' }, () => {}) };
  await (
    await serveTree(root, { problems: { invalidStatus: 422 } })
  )
    .post('/save')
    .type('form')
    .send('a=1')
    .expect(422, 'Again');
});

test('isHttpError tells ours from an error that only has a status', () => {
  const errors = [
    thrownBy(FAILURES.clash),
    createError(503),
    Object.assign(new Error(), { status: 404 }),
    thrownBy(FAILURES.moved),
    null,
  ];
  expect(errors.map(isHttpError)).toEqual([true, true, false, false, false]);
  expect(errors[0].data).toEqual({ field: 'title', id: 7n });
});

test("unexpected leaves a middleware's 4xx as it is, but not an upstream's in a method", async () => {
  const reports = captureReports();
  const refusal = Object.assign(new Error('secret'), { status: 401 });
  const behind = (middleware) => expose('json', { use: [middleware] }, () => 1);
  const root = {
    byError: behind((_req, _res, next) => next(refusal)),
    byStatus: behind((_req, res, next) => {
      res.status(403);
      next(new Error('secret'));
    }),
    upstream: expose('json', () => Promise.reject(refusal)),
  };
  const app = await serveTree(root, { problems: { format, unexpected: true } });
  await app.get('/byError').expect(401, { why: ['Unauthorized'], by: 'GET' });
  await app.get('/byStatus').expect(403, { why: ['Forbidden'], by: 'GET' });
  expect(reports).toEqual([]);
  await app.get('/upstream').expect(500);
});
