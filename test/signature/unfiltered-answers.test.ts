import { context, expose, signature } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, captureWarnings, eventually, listen, raw, routerOf, showError } from '../support/http.js';

const returns = z.object({ id: z.int() });
const row = { id: 1, passwordHash: 'secret' };
const EVENTS = 'text/event-stream';

describe.each([
  [
    'a method',
    (work, contentType?) => routerOf({ index: expose({ returns, contentType }, () => work(context().res)) }),
  ],
  [
    'a signature handler',
    (work, type?) => signature({ returns }, (_input, _req, res) => work(type ? res.type(type) : res)),
  ],
])('%s with returns', (_name, mount) => {
  const serve = (work, type?) => listen(appOf(mount(work, type), showError));

  test.each([
    ['res.json', (res) => void res.json(row)],
    ['a returned res.send', (res) => res.status(201).send(row)],
    [
      'a callback',
      (res) => {
        setImmediate(() => res.json(row));
        return res;
      },
    ],
    ['a Response', () => Response.json(row)],
  ])('is warned of, once, when it answers by %s', async (_way, work) => {
    const warnings = captureWarnings();
    const app = await serve(work);
    for (let count = 0; count < 3; count++) await app.get('/');
    await eventually(() =>
      expect(warnings).toEqual([expect.stringMatching(/^PECAN_UNFILTERED_RESULT .*Return the value/)]),
    );
  });

  test.each([
    ['a redirect', (res) => res.redirect('/elsewhere')],
    ['an error', (res) => res.status(404).json({ missing: true })],
    ['no content', (res) => res.status(204).end()],
    ['its value', () => row],
  ])('is not warned of for %s', async (_way, work) => {
    const warnings = captureWarnings();
    const app = await serve(work);
    for (let count = 0; count < 2; count++) await app.get('/');
    expect(warnings).toEqual([]);
  });

  test("filters each event's data", async () => {
    const warnings = captureWarnings();
    const app = await serve(async function* () {
      yield { retry: 5 };
      yield ': a comment\n\n';
      yield { event: 'saved', data: row };
    }, EVENTS);
    await app.get('/').expect(200, 'retry: 5\n\n: a comment\n\nevent: saved\ndata: {"id":1}\n\n');
    expect(warnings).toEqual([]);
  });

  test('sends no event whose data fails the schema', async () => {
    const app = await serve(async function* () {
      yield { data: { passwordHash: 'secret' } };
    }, EVENTS);
    expect(await raw(app, '/')).toMatchObject({ status: 500, text: '{"forwarded":"PECAN_INVALID_RESULT"}' });
  });

  test.each([{ data: 'text' }, 'data: text\n\n'])('sends %j as it is, with a warning', async (event) => {
    const warnings = captureWarnings();
    const app = await serve(async function* () {
      yield event;
    }, EVENTS);
    expect((await raw(app, '/')).text).toBe('data: text\n\n');
    expect(warnings).toEqual([expect.stringMatching(/^PECAN_UNFILTERED_RESULT/)]);
  });
});

test("a synchronous generator's events are filtered too", async () => {
  const index = expose({ returns, contentType: EVENTS }, function* () {
    yield { data: row };
  });
  await (await listen(appOf(routerOf({ index })))).get('/').expect(200, 'data: {"id":1}\n\n');
});

test('a filtered event keeps what its getters give, and one with no data to filter passes in silence', async () => {
  const warnings = captureWarnings();
  class Change {
    data = row;
    get event() {
      return 'change';
    }
  }
  const index = expose({ returns, contentType: EVENTS }, async function* () {
    yield* [new Change(), { event: 'ping', data: '' }, { event: 'end', data: null }];
  });
  const { text } = await raw(await listen(appOf(routerOf({ index }))), '/');
  expect(text).toBe('event: change\ndata: {"id":1}\n\nevent: ping\ndata: \n\nevent: end\ndata: null\n\n');
  expect(warnings).toEqual([]);
});
