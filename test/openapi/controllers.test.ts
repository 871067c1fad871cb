import { expose, RestController } from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import { expect, test } from 'vitest';

class Books extends RestController {
  getAll = expose('json', () => []);
  getOne = expose('json', { args: ['id'], errors: { 404: 'No such book' } }, (_id) => ({}));
}

const operationsOf = (root, options = {}) =>
  Object.values(openApi(root, { strict: true, ...options }).paths).flatMap(Object.values);
const idsOf = (root) => operationsOf(root, { operationIds: 'path' }).map(({ operationId }) => operationId);

test("with operationIds: 'path', a new version takes no id from another", () => {
  const v2 = { books: new Books() };
  expect(idsOf({ v2 })).toEqual(['getV2Books', 'getV2BooksById']);
  expect(idsOf({ v1: { books: new Books() }, v2 })).toEqual([
    'getV1Books',
    'getV1BooksById',
    ...idsOf({ v2 }),
  ]);
});

test('two paths that make one id are refused, until one has an id of its own', () => {
  const api = { keys: expose(() => '') };
  expect(() => idsOf({ api, 'api-keys': expose(() => '') })).toThrow('operationId');
  const named = expose({ openapi: { operationId: 'list' } }, () => '');
  expect(idsOf({ api, 'api-keys': named }).sort()).toEqual(['getApiKeys', 'list']);
});

test("a controller's __openapi__ covers every operation below it, and the nearest wins", () => {
  class Shelf extends Books {
    static __openapi__ = { tags: ['Shelf'], errors: { 404: 'No such shelf' } };
  }
  const org = {
    __openapi__: { tags: ['Org'], errors: { 403: 'Wrong role' } },
    books: new Books(),
    shelf: new Shelf(),
  };
  const described = operationsOf({ open: expose(() => ''), org }).map(({ tags, responses }) => [
    tags[0],
    responses[403]?.description,
    responses[404]?.description,
  ]);
  expect(described).toEqual([
    ['Controller', undefined, undefined],
    ['Org', 'Wrong role', undefined],
    ['Org', 'Wrong role', 'No such book'],
    ['Shelf', 'Wrong role', 'No such shelf'],
    ['Shelf', 'Wrong role', 'No such book'],
  ]);
  expect(() => operationsOf({ ...org, __openapi__: { tag: 'Org' } })).toThrow('__openapi__');
});
