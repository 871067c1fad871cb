// A guess from source text or from the spelling of a name may lead to a warning, and never stops start-up.
import { afterCommit, expose, fromExpress, identity, mountAt, pecanRouter } from 'express-pecan';
import { RestController, secure, transactional } from 'express-pecan';
import { beforeEach, describe, expect, test } from 'vitest';
import { captureWarnings } from '../support/http.js';

let warnings;
beforeEach(() => {
  warnings = captureWarnings();
});

const rest = (members) => Object.assign(new (class extends RestController {})(), members);
const taking = (...args) => expose({ args }, () => {});
const below = (books, id = 'id') => ({ authors: rest({ getOne: taking(id), books: rest(books) }) });
const pass = (_req, _res, next) => next();

describe.each([true, false])('with strict: %s', (strict) => {
  function warningsFor(root) {
    pecanRouter(root, { strict });
    return warnings;
  }
  const only = (pattern) => [expect.stringMatching(pattern)];

  test('text in a base class that looks like a secured field is at most a warning', () => {
    class Base {
      note() {
        return 'docs = secure(';
      }
    }
    class Root extends Base {
      docs = { index: taking() };
    }
    expect(warningsFor(new Root())).toEqual(only(/^PECAN_LOST_CHECK .*seems to secure/));
  });

  test("a child may call its parent's orgId just org", () => {
    const books = { getAll: taking('orgId'), post: taking('org', 'title'), delete: taking('org') };
    expect(warningsFor(below(books, 'orgId'))).toEqual([]);
  });

  test.each([
    ['categories', 'categoryId'],
    ['movies', 'movieId'],
    ['surveys', 'surveyId'],
  ])('a child of %s may call its id %s', (field, id) => {
    const books = rest({ _customActions: { stats: ['GET'] }, stats: taking(id) });
    const related = rest({ getOne: expose({ args: [id] }, fromExpress(pass)) });
    expect(warningsFor({ [field]: rest({ getOne: taking('id'), books, related }) })).toEqual([]);
  });

  test.each([
    ['PECAN_NOT_REST', { getAll: taking(), delete: taking() }],
    ['PECAN_NOT_REST', { books: rest({ delete: expose({ path: ':id' }, () => {}) }) }],
    ['PECAN_NO_EFFECT', { use: [pass], index: taking() }],
    ['PECAN_LITERAL_PATTERN', { ':id': taking() }],
    ['PECAN_EXPRESS_HANDLER', { old: expose((req, res) => res.send(req.url)) }],
    ['PECAN_UNEXPECTED_URL', below({ post: taking('title') })],
    ['PECAN_UNEXPECTED_URL', below({ put: taking('bookId', 'title', 'year') })],
    ['PECAN_UNEXPECTED_URL', below({ getOne: expose({ args: ['authorId', 'id'] }, fromExpress(pass)) })],
    ['PECAN_UNEXPECTED_URL', below({ getAll: taking('author'), post: taking('title', 'year') })],
    ['PECAN_UNEXPECTED_URL', { a: mountAt(rest({ post: taking('title', 'text') }), ':owner') }],
    ['PECAN_UNEXPECTED_URL', below({ delete: taking('bookId') }, 'number')],
  ])('%s is only a warning where it goes by a name (%#)', (code, root) => {
    expect(warningsFor(root)).toEqual(only(code));
  });

  test('a secured class whose constructor seems to return another object gets only a warning', () => {
    class Factory {
      constructor() {
        return { index: taking() };
      }
    }
    const Secured = secure(Factory, () => false);
    expect(warningsFor({ made: new Secured() })).toEqual(only(/^PECAN_LOST_CHECK .*Factory/));
  });

  describe('a nested custom action', () => {
    const withAction = (burn, getOne = taking('authorId', 'id')) =>
      below({ _customActions: { burn: ['POST'] }, getOne, burn });

    test.each([
      ['no args', withAction(expose((bookId) => bookId))],
      ["args: ['id']", withAction(taking('id'))],
      [
        'no args here or in getOne',
        withAction(
          expose((id) => id),
          expose((authorId, id) => id),
        ),
      ],
    ])("is told that it gets its parent's id, with %s", (_name, root) => {
      expect(warningsFor(root)).toEqual(only(/^PECAN_UNEXPECTED_URL .*burn gets its parent's id/));
    });

    test.each([
      ['the collection', expose((authorId) => authorId)],
      ['a record', taking('authorId', 'id')],
      ['Express handlers', expose({ args: ['id'] }, fromExpress(pass))],
    ])('gets no warning when it is for %s', (_name, burn) => {
      expect(warningsFor(withAction(burn))).toEqual([]);
    });
  });

  describe('one name for two ids', () => {
    const isOwner = () => true;
    const users = (id, wrapChild = (child) => child) =>
      rest({ getOne: taking(id), orders: wrapChild(rest({ delete: taking('userId', 'id') })) });

    test.each([
      ['secure', () => secure(users('id'), isOwner)],
      ['checkPermissions', () => Object.assign(users('id'), { checkPermissions: isOwner })],
    ])('gets a warning under a check that covers both, from %s', (_name, make) => {
      expect(warningsFor({ users: make() })).toEqual(only(/^PECAN_MISPLACED_IDS 'id' means two ids.*userId/));
    });

    test.each([
      ['an identity', () => secure(users('id'), identity(isOwner))],
      ['no check', () => users('id')],
      ['a check on the child alone', () => users('id', (child) => secure(child, isOwner))],
      ['a name for each', () => secure(users('userId'), isOwner)],
    ])('gets none with %s', (_name, make) => {
      expect(warningsFor({ users: make() })).toEqual([]);
    });
  });

  describe('an override that is exposed again', () => {
    const notify = () => {};
    class Base {
      @transactional({ isolation: 'serializable' })
      @afterCommit(notify)
      @expose('json')
      pay() {}
    }

    test('is told of the transaction and the action that it has lost', () => {
      class Child extends Base {
        @expose('json') pay() {}
      }
      expect(warningsFor(new Child())).toEqual([
        expect.stringMatching(/^PECAN_LOST_CHECK Child\.pay has no @transactional/),
        expect.stringMatching(/^PECAN_LOST_CHECK Child\.pay has no @afterCommit/),
      ]);
    });

    test('gets no warning if it repeats them', () => {
      class Child extends Base {
        @transactional()
        @afterCommit(notify)
        @expose('json')
        pay() {}
      }
      expect(warningsFor(new Child())).toEqual([]);
    });

    test('gets only a warning if its middlewares have other names', () => {
      class Guarded {
        @expose({ use: [pass] }) pay() {}
      }
      class Child extends Guarded {
        @expose({ use: [(req, res, next) => pass(req, res, next)] }) pay() {}
      }
      expect(warningsFor(new Child())).toEqual(only(/^PECAN_LOST_CHECK .*runs without pass/));
    });
  });
});
