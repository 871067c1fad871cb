import { expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { routerOf, thrownBy } from '../support/http.js';

test("all of an app's Express 4 patterns are named in one error, each time", () => {
  const at = (path) => expose({ path }, () => '');
  const root = {
    files: at('files/*'),
    good: at('good/:n'),
    pages: { one: at(':n?'), deep: { two: at(':n(\\d+)') } },
  };
  for (let start = 0; start < 2; start++) {
    const { code, message } = thrownBy(() => routerOf(root));
    expect([code, message.match(/'path': '.*?'/g)]).toEqual([
      'PECAN_INVALID_OPTION',
      ["'path': 'files/*'", "'path': ':n?'", "'path': ':n(\\d+)'"],
    ]);
  }
});
