import { once } from 'node:events';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { get } from 'node:http';
import compression from 'compression';
import { expose, hooks } from 'express-pecan';
import session from 'express-session';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, eventually, listen, openRequest, routerOf, signal } from '../support/http.js';

const BIG = 'abcdefghij'.repeat(50_000);
const hold = (ready = () => sleep(5)) =>
  hooks([
    {
      after: async ({ res, query }) => {
        await ready();
        return query.fail ? JSON.parse('{') : res.set('X-Held', 'yes');
      },
    },
  ]);
const wrappers = () => [compression(), session({ secret: 's', resave: false, saveUninitialized: true })];
const STACKS = {
  alone: (gate) => [gate],
  'after compression and session': (gate) => [...wrappers(), gate],
  'before compression and session': (gate) => [gate, ...wrappers()],
};

const WAYS = {
  send: (res) => res.send(BIG),
  sendFile: (res) => res.sendFile(join(tempFolder({ 'big.txt': BIG }), 'big.txt')),
  'a pipe of small chunks': (res) => Readable.from(BIG.match(/.{1000}/g)).pipe(res.type('txt')),
  'writeHead and write': (res) => {
    res.writeHead(200, 'Fine', ['Content-Type', 'text/plain']).write(BIG.slice(0, 5));
    res.end(Buffer.from(BIG.slice(5)).toString('hex'), 'hex');
  },
  'a drain listener added first': (res) => {
    res.type('txt').once('drain', () => res.end(BIG.slice(400_000)));
    if (res.write(BIG.slice(0, 400_000))) throw new Error('No back-pressure');
  },
};

describe.each(Object.keys(STACKS))('a held response, %s', (stack) => {
  const serve = (handler, gate = hold()) =>
    listen(appOf(...STACKS[stack](gate)).get('/', (_req, res, next) => void handler(res, next)));

  test.each(Object.keys(WAYS))('arrives whole through %s, or is replaced whole', async (way) => {
    captureReports();
    const app = await serve(WAYS[way]);
    const { text, headers } = await app.get('/').expect(200).expect('X-Held', 'yes');
    expect([text === BIG, headers['content-encoding'], headers['set-cookie']?.length]).toEqual(
      stack === 'alone' ? [true, undefined, undefined] : [true, 'gzip', 1],
    );
    await app.get('/?fail=1').expect(500, /^<!doctype html>.*<\/html>\n$/s);
  });

  test('keeps HEAD and 304 empty', async () => {
    const app = await serve((res) => res.send('hello'));
    const { headers } = await app.head('/').expect(200).expect('Content-Length', '5').expect('X-Held', 'yes');
    await app.get('/').set('If-None-Match', headers.etag).expect(304, '').expect('X-Held', 'yes');
  });

  test('holds its source back meanwhile', async () => {
    let made = 0;
    const source = new Readable({
      read() {
        this.push(Buffer.alloc(16_384, made++));
      },
    });
    const [held, release] = [signal(), signal()];
    await openRequest(
      await serve(
        (res) => source.pipe(res),
        hold(() => {
          held.fire();
          return release;
        }),
      ),
      'GET /',
    );
    await held;
    await sleep(50);
    const whileHeld = made;
    expect(whileHeld).toBeLessThan(20);
    release.fire();
    await eventually(() => expect(made).toBeGreaterThan(whileHeld));
  });

  test('sends the head of an event stream, and then each event, without waiting for the end', async () => {
    let events;
    const app = await serve((res) => {
      events = res.type('text/event-stream');
      events.flushHeaders();
    });
    const [response] = await once(get(app.url, { headers: { 'Accept-Encoding': 'gzip' } }), 'response');
    expect(response.headers['x-held']).toBe('yes');
    const body = response.headers['content-encoding'] ? response.pipe(createGunzip()) : response;
    events.write('data: 1\n\n');
    events.flush?.();
    expect(String(await once(body, 'data'))).toBe('data: 1\n\n');
  });

  test('looks sent to its maker, so a second answer cannot change it', async () => {
    const seen = [];
    const app = await serve((res, next) => {
      res.send('first');
      try {
        res.status(500).send('the second');
      } catch (error) {
        seen.push(res.headersSent, error.code);
      }
      next();
    });
    await app.get('/').expect(200, 'first');
    expect(seen).toEqual([true, 'ERR_HTTP_HEADERS_SENT']);
  });
});

test('a bare end keeps its Content-Length and its callback', async () => {
  const ended = signal();
  await (
    await listen(appOf(hold(), (_req, res) => res.end('abc', ended.fire)))
  )
    .get('/')
    .expect('Content-Length', '3');
  await ended;
});

test('a replayed call that throws cuts the connection and is reported', async () => {
  const reports = captureReports();
  await expect(
    (await listen(appOf(hold(), (_req, res) => res.set('Trailer', 'X-Sum').send('no chunks')))).get('/'),
  ).rejects.toThrow('socket hang up');
  expect(reports).toHaveLength(1);
});

test('a router without hooks wraps nothing', async () => {
  const wrapped = (req) => ['writeHead', 'write', 'end'].filter((name) => Object.hasOwn(req.res, name));
  await (
    await listen(appOf(routerOf({ a: expose(() => '') }), (req, res) => res.json(wrapped(req))))
  )
    .get('/')
    .expect([]);
});

test("a response whose prototype has a getter for `_header`, as HTTP/2's does, is released", async () => {
  const app = appOf(hold(), routerOf({ index: expose(() => 'sent') }));
  Object.defineProperty(app.response, '_header', { get: () => null });
  await (await listen(app)).get('/').expect('X-Held', 'yes').expect(200, 'sent');
});
