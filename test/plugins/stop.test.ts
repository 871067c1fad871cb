import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expose, hooks } from 'express-pecan';
import { expect, onTestFinished, test, vi } from 'vitest';
import { appOf, captureReports, eventually, listen, openRequest, routerOf, signal } from '../support/http.js';
import { started } from './contract.js';

const config = { notifications: { enable: false }, server: { shutdownTimeout: 5000 } };

test('stop also waits for a request that an open connection brings after the server has closed', async () => {
  const { stop } = await started({ config });
  const [log, gates] = [[], { a: signal(), b: signal() }];
  const go = expose(async (name) => {
    log.push(name);
    await gates[name];
    return void log.push(`${name} done`);
  });
  let server;
  const app = await listen(appOf(routerOf({ go })), (handler) => {
    server = createServer(handler);
    return server;
  });
  const socket = await openRequest(app, 'GET /go/a');
  await eventually(() => expect(log).toEqual(['a']));
  server.close();
  const stopped = stop().then(() => log.push('stopped'));
  socket.write('GET /go/b HTTP/1.1\r\nHost: localhost\r\n\r\n');
  await eventually(() => expect(log).toContain('b'));
  gates.a.fire();
  await sleep(50);
  gates.b.fire();
  await stopped;
  expect(log).toEqual(['a', 'b', 'a done', 'b done', 'stopped']);
});

test('a plain handler that never settles is not waited for beyond its grace', async () => {
  const reports = captureReports();
  const { stop } = await started({ config });
  const [began, left] = [signal(), signal()];
  const hang = (_req, res) => {
    began.fire();
    once(res, 'close').then(left.fire);
    return new Promise(() => {});
  };
  const socket = await openRequest(await listen(appOf(hooks([{ after() {} }])).post('/', hang)), 'POST /');
  await began;
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  socket.destroy();
  await left;
  await new Promise(setImmediate);
  vi.advanceTimersByTime(30_000).useRealTimers();
  await stop();
  expect(reports).toEqual([]);
});
