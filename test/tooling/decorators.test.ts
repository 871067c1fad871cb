import { readFileSync } from 'node:fs';
import { expose, secure } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { thrownBy } from '../support/http.js';
import { succeed, TSC } from '../support/processes.js';

const ANSWERS = {
  'GET /stacked': '"stacked"',
  'GET /stacked.txt': 'stacked',
  'GET /named?path=x': 'x',
  'DELETE /named': 'removed, write',
  'GET /arrow': 'arrow',
  'GET /bound': 'bound',
  'GET /boundSecret': '401',
  'GET /outer/7': '7',
  'GET /a': '401',
  'GET /b': '401',
  'GET /c': '401',
  'GET /vault/': '401',
  'GET /field/': '401',
  'GET /lobby/': '401',
  'GET /openFunction': '401',
  'GET /swapped/': '401',
  'GET /admin/login': 'login',
  'GET /admin/help/': 'page',
  'GET /admin/lobby/': 'page',
  'GET /inherited': 'inherited',
  'GET /dropped': '404',
  'GET /stillSecured': '401',
  'GET /wrappedTwice': '401',
  'GET /opened': 'opened',
  'GET /retyped': 'retyped',
  'GET /retyped.json': '404',
  'GET /write': 'write, write, committed',
  'GET /writes/': 'page, write',
  'GET /refuse': '409, write, rolled back',
};

describe.each([
  ['standard', false],
  ['legacy', true],
])('%s decorators', (_kind, experimentalDecorators) => {
  const project = () =>
    scratchFolder({
      'app.ts': readFileSync(new URL('fixtures/decorated.ts', import.meta.url)),
      'tsconfig.json': JSON.stringify({
        compilerOptions: {
          strict: true,
          skipLibCheck: true,
          types: ['node'],
          target: 'ES2022',
          module: 'NodeNext',
          experimentalDecorators,
        },
      }),
    });
  const answersOf = async (cwd, ...program) =>
    JSON.parse(await succeed('node', [...program, ...Object.keys(ANSWERS)], { cwd }));

  test('type-check and work as compiled by tsc', async () => {
    const cwd = project();
    await succeed('node', [TSC], { cwd });
    expect(await answersOf(cwd, 'app.js')).toEqual(ANSWERS);
  });

  test('work as compiled by tsx', async () => {
    expect(await answersOf(project(), '--import', 'tsx', 'app.ts')).toEqual(ANSWERS);
  });
});

test.each([
  [
    'a static method',
    () =>
      class {
        @expose() static list() {}
      },
  ],
  [
    'a getter',
    () =>
      class {
        @secure(() => false) get list() {
          return 1;
        }
      },
  ],
  [
    'a class',
    () => {
      @expose()
      class Marked {}
      return Marked;
    },
  ],
  [
    'a method, without brackets',
    () =>
      class {
        @expose list() {}
      },
  ],
])('a decorator on %s is refused', (_name, define) => {
  expect(thrownBy(define).code).toBe('PECAN_INVALID_DECORATOR');
});

test('function forms return what they were given', () => {
  const fn = () => {};
  const controller = Object.freeze({});
  expect(expose('json', fn)).toBe(fn);
  expect(secure(controller, fn)).toBe(controller);
});
