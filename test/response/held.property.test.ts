import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { hooks } from 'express-pecan';
import fc from 'fast-check';
import onFinished from 'on-finished';
import { expect, test } from 'vitest';
import { appOf, captureReports, listen, openRequest, signal } from '../support/http.js';

const CALLS = {
  status: ({ res }) => res.status(201),
  noContent: ({ res }) => res.status(204),
  badStatus: ({ res }) => {
    res.statusCode = 42;
  },
  badReason: ({ res }) => {
    res.statusMessage = 'a\nb';
  },
  reason: ({ res }) => {
    res.statusMessage = 'Fine';
  },
  set: ({ res }) => res.set('X-A', '1'),
  append: ({ res }) => res.appendHeader('X-A', '2'),
  remove: ({ res }) => res.removeHeader('X-A'),
  setHeaders: ({ res }) => res.setHeaders(new Map([['X-B', '1']])),
  cookie: ({ res }) => res.cookie('a', '1'),
  writeHead: ({ res }) => res.writeHead(202, { 'X-C': '1' }),
  writeHeadWithReason: ({ res }) => res.writeHead(203, 'Sure', ['X-C', '2']),
  badWriteHead: ({ res }) => res.writeHead(1000),
  flushHeaders: ({ res }) => res.flushHeaders(),
  write: ({ res }) => res.write('text'),
  writeBytes: ({ res }) => res.write(Buffer.from('bytes')),
  writeHex: ({ res }) => res.write('6869', 'hex'),
  writeNumber: ({ res }) => res.write(42),
  writeNull: ({ res }) => res.write(null),
  end: ({ res }) => res.end(),
  endText: ({ res }) => res.end('end'),
  endNumber: ({ res }) => res.end(42),
  endUnlessEnded: ({ res }) => res.writableEnded || res.end('more'),
  send: ({ res }) => res.send('sent'),
  json: ({ res }) => res.json({ a: 1 }),
  redirect: ({ res }) => res.redirect('/there'),
  next: ({ next }) => next(),
  nextError: ({ next }) => next(new Error('passed')),
  // A connection that is closed before there is a head has nothing to hold.
  endSocket: ({ req, res }) => res.headersSent && void req.socket.end(),
  destroySocket: ({ req, res }) => res.headersSent && void req.socket.destroy(),
  destroy: ({ res }) => res.headersSent && res.destroy(),
  wait: () => {},
};
const COMMON = ['send', 'write', 'end', 'wait', 'wait', 'endUnlessEnded'];
const sequence = fc.array(fc.constantFrom(...Object.keys(CALLS), ...COMMON), { minLength: 1, maxLength: 5 });

test('calls on a held response do what they do on a plain one', async () => {
  const reports = captureReports();
  let run;
  const route = async (req, res, next) => {
    const { calls, log, made } = run;
    res.sendDate = false;
    res.on('error', ({ code }) => run.errors.push(code));
    for (const name of calls) {
      // Long enough for Express to come to its final handler.
      if (name === 'wait') for (let count = 0; count < 4; count++) await turn();
      const corks = req.socket.writableCorked;
      let result;
      try {
        result = CALLS[name]({ req, res, next });
      } catch (error) {
        result = `threw ${error.code ?? error.name}`;
        // What Node leaves behind when `end` throws half-way is a bug, and no behaviour to keep.
        while (req.socket.writableCorked > corks) req.socket.uncork();
        if (!res.headersSent) res._contentLength = null;
      }
      const { headersSent, writableEnded, finished, statusCode, statusMessage } = res;
      const flags = { headersSent, writableEnded, finished, statusCode, statusMessage };
      log.push({
        name,
        result: result === res ? 'res' : result,
        ...flags,
        isFinished: writableEnded && onFinished.isFinished(res),
      });
    }
    for (let count = 0; count < 4; count++) await turn();
    if (!res.headersSent) Object.assign(res, { statusCode: 200, statusMessage: '' });
    if (!res.writableEnded) res.end();
    made.fire();
  };
  const serve = (...first) =>
    listen(
      appOf(...first)
        .all('/', (req, res, next) => void route(req, res, next))
        .use((_req, res) => res.status(404).send('last'))
        .use((error, _req, res, next) =>
          res.headersSent
            ? next(error)
            : Object.assign(res, { statusCode: 500, statusMessage: '' }).end('handled'),
        ),
    );
  const servers = {
    plain: await serve(),
    heldBriefly: await serve(hooks([{ after: () => turn() }])),
    heldThroughout: await serve(hooks([{ after: () => run.made.then(() => sleep(1)) }])),
  };

  async function observe(server, method, calls) {
    run = { calls, log: [], errors: [], made: signal() };
    const socket = await openRequest(servers[server], [`${method} /`, 'Connection: close']);
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk));
    await Promise.all([new Promise((closed) => socket.on('close', closed)), run.made]);
    return { bytes: String(Buffer.concat(chunks)), log: run.log, errors: run.errors };
  }

  await fc.assert(
    fc.asyncProperty(fc.constantFrom('POST', 'POST', 'HEAD'), sequence, async (method, calls) => {
      const plain = await observe('plain', method, calls);
      expect(await observe('heldBriefly', method, calls)).toEqual(plain);
      expect(await observe('heldThroughout', method, calls)).toEqual(plain);
    }),
    {
      seed: Number(process.env.SEED ?? 11),
      numRuns: Number(process.env.RUNS ?? 250),
      examples: [
        ['POST', ['send', 'endUnlessEnded']],
        ['POST', ['send', 'next']],
        ['POST', ['send', 'endSocket']],
        ['POST', ['send', 'wait', 'endText']],
        ['POST', ['endNumber', 'send']],
        ['POST', ['write', 'wait', 'destroy']],
      ],
    },
  );
  expect(reports).toEqual([]);
});
