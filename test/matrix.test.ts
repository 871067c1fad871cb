// Each middleware alone, with the router and all together, beside compression and express-session.
import { createServer as nodeServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import compression from 'compression';
import express from 'express';
import {
  abort,
  context,
  createServer,
  errorDocuments,
  expose,
  hooks,
  jsonify,
  requestViewer,
  requireContentType,
  TransactionHook,
  uploads,
} from 'express-pecan';
import session from 'express-session';
import { describe, expect, test } from 'vitest';
import { appOf, captureReports, eventually, listen, routerOf } from './support/http.js';

const TEXT = 'compressible '.repeat(2000);

/** What each URL does, whether it is a method or a plain route. */
const ACTIONS = {
  text: () => TEXT,
  visits: (req) => {
    req.session.visits = (req.session.visits ?? 0) + 1;
    return { visits: req.session.visits, shop: req.shopName() };
  },
  missing: () => abort(404),
  notfound: (req) => `${req.shopName()} page ${TEXT}`,
  big: () => ({ ids: new Set([1n]) }),
  upload: async (req) => req.body.file.text(),
};

const PIECES = {
  hooks: {
    make: () =>
      hooks([
        {
          after: async ({ res }) => {
            await sleep(1);
            return res.set('X-After', res.statusCode);
          },
        },
      ]),
    async check(app) {
      await app.get('/text').expect('X-After', '200');
      await app.get('/unknown').expect('X-After', '404');
    },
  },
  transactions: {
    make: (log) =>
      hooks([
        new TransactionHook({
          start: () => log.push('start'),
          commit: async () => {
            await sleep(1);
            return context().query.conflict ? Promise.reject(new Error('conflict')) : log.push('commit');
          },
          rollback: () => log.push('rollback'),
          clear: () => log.push('clear'),
        }),
      ]),
    async check(app, log) {
      captureReports();
      log.length = 0;
      await app.post('/text').expect(200, TEXT);
      await app.post('/text?conflict=1').expect(500, /Internal Server Error/);
      await eventually(() => expect(log.join()).toBe('start,commit,clear,start,rollback,clear'));
    },
  },
  errorDocuments: {
    make: () => errorDocuments({ 404: '/notfound' }),
    async check(app) {
      for (const path of ['/unknown', '/missing']) {
        const { headers } = await app
          .post(path)
          .expect(404, `Corner page ${TEXT}`)
          .expect('Content-Encoding', 'gzip');
        expect(headers['set-cookie']).toHaveLength(1);
      }
    },
  },
  requestViewer: {
    make: () => requestViewer({ terminal: false }),
    check: (app) => app.get('/missing').expect('X-Pecan-status', '404 Not Found'),
  },
  uploads: {
    make: () => uploads(),
    check: (app) => app.post('/upload').attach('file', Buffer.from(TEXT), 'a.txt').expect(200, TEXT),
  },
  jsonify: {
    make: () => jsonify(),
    check: (app) => app.get('/big').expect(200, { ids: ['1'] }),
  },
  requireContentType: {
    make: () => requireContentType('multipart/form-data'),
    check: (app) => app.post('/text').type('xml').send('<a/>').expect(415),
  },
};

const ROUTES = {
  'plain routes': () =>
    Object.entries(ACTIONS).reduce(
      (router, [name, action]) =>
        router.all(
          `/${name}`,
          (req, res, next) =>
            void Promise.resolve(req)
              .then(action)
              .then((body) => res.send(body), next),
        ),
      express.Router(),
    ),
  'the router': () =>
    routerOf(
      Object.fromEntries(
        Object.entries(ACTIONS).map(([name, action]) => [
          name,
          expose({ methods: ['GET', 'POST'] }, () => action(context().req)),
        ]),
      ),
    ),
};

const HOSTS = {
  'a stock server': { makeServer: nodeServer, mount: (routes) => routes },
  'createServer and a sub-app': { makeServer: createServer, mount: (routes) => express().use(routes) },
};

const SELECTIONS = [
  ...Object.keys(PIECES).map((name) => [name, [name]]),
  ['all together', Object.keys(PIECES)],
  ['all in reverse', Object.keys(PIECES).reverse()],
];
const SETUPS = Object.keys(HOSTS).flatMap((host) =>
  Object.keys(ROUTES).flatMap((routes) => ['before', 'after'].map((side) => [routes, host, side])),
);

describe.each(SETUPS)('on %s under %s, with compression and session %s', (routes, host, side) => {
  test.each(SELECTIONS)('%s', async (_title, names) => {
    const log = [];
    const theirs = [compression(), session({ secret: 's', resave: false, saveUninitialized: true })];
    const ours = names.map((name) => PIECES[name].make(log));
    const main = appOf(
      ...(side === 'before' ? [...theirs, ...ours] : [...ours, ...theirs]),
      HOSTS[host].mount(ROUTES[routes]()),
    );
    main.request.shopName = () => 'Corner';
    const app = await listen(main, HOSTS[host].makeServer);

    await app.get('/text').expect(200, TEXT).expect('Content-Encoding', 'gzip');
    const { headers } = await app.get('/visits').expect(200, { visits: 1, shop: 'Corner' });
    await app
      .get('/visits')
      .set('Cookie', headers['set-cookie'][0])
      .expect(200, { visits: 2, shop: 'Corner' });
    await eventually(() =>
      expect(log.filter((step) => step === 'clear')).toHaveLength(names.includes('transactions') ? 3 : 0),
    );
    for (const name of names) await PIECES[name].check(app, log);
  });
});
