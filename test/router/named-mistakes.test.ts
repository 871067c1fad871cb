// A newcomer's usual mistakes. Each must be named with its fix, and none may stop an app that started before.
import { join } from 'node:path';
import { errorDocuments, expose, mountAt, pecanRouter, RestController, when } from 'express-pecan';
import { beforeEach, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, captureWarnings, listen, serveTree, thrownBy } from '../support/http.js';

let warnings;
beforeEach(() => {
  warnings = captureWarnings();
});

const rest = (members) => Object.assign(new (class Books extends RestController {})(), members);
const authors = (members) => Object.assign(new (class Authors extends RestController {})(), members);
const one = () => expose('json', (id) => id);

describe.each([true, false])('with strict: %s', (strict) => {
  const warningsFor = (root) => {
    pecanRouter(root, { strict });
    return warnings;
  };

  test('a REST method without expose', () => {
    class Books extends RestController {
      getAll() {}
      @expose('json') getOne(_id) {}
    }
    expect(warningsFor({ books: new Books() })).toEqual([
      expect.stringMatching(/^PECAN_NO_ROUTE Books\.getAll is not exposed.*@expose/),
    ]);
  });

  test.each([
    ['create', /Rename it to post/],
    ['list', /Rename it to getAll/],
    ['destroy', /Rename it to delete/],
    ['lend', /path: ':id\/lend'/],
  ])('a REST method called %s', (name, fix) => {
    const [warning, ...others] = warningsFor({ books: rest({ [name]: expose('json', () => 1) }) });
    expect([warning, others]).toEqual([
      expect.stringContaining(`PECAN_NO_ROUTE Books.${name} has no URL`),
      [],
    ]);
    expect(warning).toMatch(fix);
  });

  test('a class without new, of either kind, also inside plain objects', () => {
    class Books extends RestController {}
    class Pages {
      @expose() about() {}
    }
    expect(warningsFor({ books: Books, api: { v1: { pages: Pages } } })).toEqual([
      expect.stringMatching(/^PECAN_NO_ROUTE .*\.books holds the class Books.*new Books\(\)/),
      expect.stringMatching(/^PECAN_NO_ROUTE .*\.api\.v1\.pages holds the class Pages.*new Pages\(\)/),
    ]);
  });

  test.each([
    [{ getAll: expose('json', (authorId) => authorId) }],
    [{ getOne: expose('json', (authorId, id) => [authorId, id]) }],
    [{ getAll: expose('json', { args: ['authorId'] }, (id) => id) }],
  ])('a parent without getOne (%#)', (members) => {
    expect(warningsFor({ authors: authors({ books: rest(members) }) })).toEqual([
      expect.stringMatching(
        /^PECAN_UNEXPECTED_URL Books\.get.*Authors has no getOne.*mountAt\(':authorId\/books'\)/,
      ),
    ]);
  });

  test('fields as parameters, without args', () => {
    class Root {
      books = rest({
        getOne: one(),
        post: expose('json', (title) => title),
        put: expose('json', (id, title, year) => [id, title, year]),
      });
      @expose() index() {}
      @when('index', 'POST') add(text) {
        return text;
      }
    }
    expect(warningsFor(new Root())).toEqual([
      expect.stringMatching(/^PECAN_UNEXPECTED_URL Root\.add takes 'text' from the URL.*args: \['text'\]/),
      expect.stringMatching(/Books\.post takes 'title' from the URL.*args: \['title'\]/),
      expect.stringMatching(/Books\.put takes 'title' from the URL.*args: \['id', 'title', 'year'\]/),
    ]);
  });

  test('a base class that exposes one REST method and forgets another', () => {
    class Crud extends RestController {
      @expose() getAll() {}
      post() {}
    }
    expect(warningsFor({ books: new (class Books extends Crud {})() })).toEqual([
      expect.stringMatching(/Books\.post is not exposed/),
    ]);
  });

  test("a custom action that would get its parent's id as its own", () => {
    const books = rest({
      _customActions: { lend: ['POST'] },
      getOne: expose((authorId, id) => id),
      lend: expose({ args: ['bookId'] }, (id) => id),
    });
    expect(warningsFor({ authors: authors({ getOne: one(), books }) })).toEqual([
      expect.stringMatching(/^PECAN_UNEXPECTED_URL Books\.lend gets its parent's id/),
    ]);
  });

  test("with debug, a refused form's problems go to the terminal, since its page may have no place for them", async () => {
    const reports = captureReports();
    const save = expose({ body: z.object({ day: z.string('Give a\nday') }), errorHandler: '/page' }, () => 1);
    for (const debug of [false, true]) {
      const app = await serveTree({ save, page: expose(() => '<input name="date">') }, { strict, debug });
      await app.post('/save').type('form').send('date=1').expect(400, /input/);
    }
    expect(reports).toEqual([expect.stringMatching(/\.save refused a form\n {2}"day": "Give a\\nday"$/)]);
  });

  test('a pattern as an errorHandler', () => {
    const save = expose({ body: z.object({}), errorHandler: '/books/:id/edit' }, () => 1);
    expect(warningsFor({ save })).toEqual([expect.stringMatching(/^PECAN_UNEXPECTED_URL .*Give a function/)]);
  });

  test('what only looks like one of these gets no warning', () => {
    class Page {
      @expose() index() {}
    }
    class Store extends RestController {
      getAll() {}
      delete() {}
    }
    class Shelf extends Store {
      @expose() getAll() {}
    }
    const pick = expose('json', () => 1);
    const root = {
      Model: class Model {},
      _Page: Page,
      accounts: authors({
        getOne: expose({ args: ['profileId'] }, (id) => id),
        profile: rest({
          _customActions: { reset: ['POST'] },
          reset: expose({ args: ['profileId'] }, (id) => id),
        }),
      }),
      shelf: new Shelf(),
      pages: { Page, _lookup: expose(() => [new Page(), []]) },
      routed: rest({ pick, _route: expose(() => [pick, []]) }),
      bySlug: rest({ getOne: expose((slug) => slug), post: expose((slug) => slug) }),
      byTwo: rest({ getOne: expose((owner, repo) => repo), put: expose((owner, repo) => repo) }),
      flat: authors({ books: rest({ getOne: expose((owner, repo) => repo) }) }),
      placed: authors({
        books: mountAt(rest({ getAll: expose((authorId) => authorId) }), ':authorId/books'),
      }),
      typed: rest({
        _customActions: { lend: ['POST'] },
        getAll: expose({ query: z.object({}) }, (query) => query),
        post: expose({ body: z.object({}) }, (book) => book),
        lend: expose(() => 1),
        search: expose({ path: 'search' }, () => 1),
      }),
    };
    expect(warningsFor(root)).toEqual([]);
  });

  test('a template that does not exist names the folder, also when another includes it', async () => {
    const templatePath = tempFolder({ 'page.html': '{% include "part.html" %}' });
    const root = { lost: expose('lost.html', () => ({})), page: expose('page.html', () => ({})) };
    const app = await serveTree(root, { strict, templatePath });
    for (const [path, file] of [
      ['/lost', 'lost.html'],
      ['/page', 'part.html'],
    ]) {
      const { forwarded } = (await app.get(path).expect(500)).body;
      expect(forwarded).toContain(join(templatePath, file));
      expect(forwarded).toContain('templatePath');
    }
  });

  test("with debug, a 404 says what the controller's methods take, with the parents' ids", async () => {
    const books = rest({ getOne: expose('json', (authorId, id) => id) });
    const app = await serveTree({ authors: authors({ getOne: one(), books }) }, { strict, debug: true });
    const { body } = await app.get('/authors/1/books/2/3').accept('json').expect(404);
    expect(body.dispatch).toContain(
      strict
        ? 'no route of Books has this URL. It has GET /authors/:authorsId/books/:id'
        : 'no method of Books takes the ids "1", "2", "3", of which its parents have 1. Books.getOne takes 2',
    );
  });

  test.each([
    ['a 404 handler', [], [(req, res) => res.status(404).send('Ours')]],
    ['an error document', [errorDocuments({ 404: '/missing' })], []],
  ])('with debug, the steps go to the terminal if %s answers', async (_name, ahead, after) => {
    const reports = captureReports();
    const router = pecanRouter({ missing: expose(() => 'Ours') }, { strict, debug: true });
    const app = await listen(
      appOf(...ahead, router)
        .get('/plain', (req, res) => res.end())
        .use([...after, (req, res, next) => next()]),
    );
    await app.get('/plain').expect(200);
    await app.get('/nothing?token=secret').expect(404, 'Ours');
    expect(reports).toEqual([expect.stringMatching(/no method takes GET \/nothing\n {2}1\. at .*"nothing"/)]);
  });
});

test("a child that forgets its parent's id gets a warning, and stops a strict router", () => {
  const root = { authors: authors({ getOne: one(), books: rest({ getOne: one() }) }) };
  pecanRouter(root);
  expect(warnings).toEqual([
    expect.stringMatching(/^PECAN_MISPLACED_IDS Books\.getOne lacks a parameter.*its own id.*mountAt/),
  ]);
  expect(thrownBy(() => pecanRouter(root, { strict: true })).code).toBe('PECAN_MISPLACED_IDS');
});
