import { context, expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { routerOf } from '../support/http.js';

/** Each serves `handler(req, res)`, which returns the body, at /books/:id behind the middlewares. */
const WAYS = {
  plain: (host, use, handler) =>
    host.all('/books/:id', use, (req, res, next) =>
      Promise.resolve()
        .then(() => handler(req, res))
        .then((body) => res.headersSent || res.json(body), next),
    ),
  ours(host, use, handler, routerOptions = {}) {
    const method = () => handler(context().req, context().res);
    return host.use(
      routerOf(
        { books: expose({ template: 'json', args: ['id'], methods: ['GET', 'POST'], use }, method) },
        routerOptions,
      ),
    );
  },
};

/** Runs a case on a plain route and on a controller. Both must give `expected`. */
export function twice(name, expected, observe) {
  test.each(Object.keys(WAYS))(`${name}: %s`, async (way) => {
    expect(await observe(WAYS[way])).toEqual(expected);
  });
}
