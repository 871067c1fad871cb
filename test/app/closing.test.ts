import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { createServer, expose, hooks } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, eventually, listen, openRequest, raw, routerOf, signal } from '../support/http.js';

async function serving(...middlewares) {
  let server;
  const app = await listen(appOf(...middlewares), (handler) => {
    server = createServer(handler);
    return server;
  });
  return { app, server };
}

const BIG = Buffer.alloc(20_000_000);
const bytesOf = async (response) => Buffer.concat(await response.toArray()).length;

describe("createServer's close", () => {
  test('lets a response that has ended reach its slow client', async () => {
    const { app, server } = await serving((_req, res) => res.send(BIG));
    const [response] = await once(get(app.url), 'response');
    server.close();
    server.closeIdleConnections();
    expect(await bytesOf(response)).toBe(BIG.length);
  });

  test('does the same for one that is held', async () => {
    const [held, release] = [signal(), signal()];
    const { app, server } = await serving(
      hooks([
        {
          after: () => {
            held.fire();
            return release;
          },
        },
      ]),
      (_req, res) => res.send(BIG),
    );
    const answer = once(get(app.url), 'response');
    await held;
    server.close();
    release.fire();
    expect(await bytesOf((await answer)[0])).toBe(BIG.length);
  });

  test('ends a connection that was still sending its head with the answer to that', async () => {
    const { app, server } = await serving((_req, res) => res.send('sent'));
    const socket = await openRequest(app, 'GET /', 'GET / HTTP/1.1\r\nHost: loc');
    await once(socket, 'data');
    server.close();
    socket.write('alhost\r\n\r\n');
    expect(String((await once(socket, 'data'))[0])).toMatch(/Connection: close/);
  });

  test('closes idle connections at once, and the others with the last answer in hand', async () => {
    const [begun, release] = [[], signal()];
    const root = {
      index: expose(() => 'idle'),
      slow: expose((id) => {
        begun.push(id);
        return release;
      }),
    };
    const { app, server } = await serving(routerOf(root));
    await raw(app, '/', { agent: new Agent({ keepAlive: true }) });
    const socket = await openRequest(app, 'GET /slow/1', 'GET /slow/2 HTTP/1.1\r\nHost: localhost\r\n\r\n');
    const single = raw(app, '/slow/3', { agent: new Agent({ keepAlive: true }) });
    await eventually(() => expect(begun).toHaveLength(3));
    // Or only this would close the connection whose answers were made together.
    server.keepAliveTimeout = 600_000;
    const closed = new Promise((resolve) => server.close(resolve));
    release.fire('done');
    expect((await single).headers.connection).toBe('close');
    const text = String(Buffer.concat(await socket.toArray()));
    expect(text.match(/done/g)).toHaveLength(2);
    await closed;
  });
});
