import { once } from 'node:events';
import type { Server, ServerOptions } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RequestHandler } from 'express';
import type { Config } from '../app/config-types.js';
import { setUp } from '../app/config.js';
import { createServer } from '../app/create-server.js';
import { assembleApp } from '../app/make-app.js';
import { RequestsInFlight } from '../app/requests-in-flight.js';
import { finishInTime, tearDown } from '../app/shutdown.js';
import { codeOf, messageOf } from '../core/errors.js';
import { closeAfter } from '../express/connections.js';
import { hooks } from '../hooks/hooks.js';
import { Runtime } from '../plugins/runtime.js';
import { hookFor, startParts } from '../plugins/start-plugins.js';
import { stateOf, storage } from '../request/context.js';
import { watchSettingsOf } from './folder-watcher.js';
import { failUnless } from './lifetime.js';
import { failure } from './output.js';
import { untilStopped } from './signals.js';

/** A load balancer keeps an idle connection for 60 s, and gets a 502 if it reuses one that was just closed. */
const KEEP_ALIVE_MS = 65_000;

/** Creates each request's state, so that a shutdown also waits for requests to plain Express routes, and `emit` finds it. */
const trackRequest: RequestHandler = function pecanServe(req, res, next) {
  storage.run(stateOf(req, res), next);
};

export async function serve(config: Config, port = config.server?.port): Promise<void> {
  process.send?.(watchSettingsOf(config));
  const { enable: notifications = !!(config.notifications?.publish ?? config.pgBoss) } =
    config.notifications ?? {};
  const enable = { cron: config.cron?.enable ?? false, notifications };
  const hasSetup = await setUp(config);
  let runtime: Runtime | undefined;
  const requests = new RequestsInFlight();
  const sockets = new Set<Socket>();
  let server: Server | undefined;
  try {
    if (enable.cron || notifications) runtime = await Runtime.open({ config });
    // The event hook is mounted before setupApp runs, so that its plain routes publish events too.
    const first = runtime && notifications ? hooks([hookFor(runtime, enable)]) : trackRequest;
    server = createServer(await assembleApp(config, [first]), timeoutsOf(config));
    server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
    const stopped = untilStopped();
    // Plugins start after setupApp, which may open the connections that they use.
    if (runtime) await startParts(runtime, enable);
    console.log(`Serving on ${await listen(server, config.server?.host ?? '', port)} (PID ${process.pid})`);
    await stopped;
    if (!process.env.PECAN_RELOADING) await serveOn(server, config.server?.drainDelay);
  } finally {
    const isInTime = await finishInTime(config, {
      requests: server && drain(server, sockets, requests),
      plugins: runtime?.drain(),
    });
    failUnless(isInTime);
    server?.closeAllConnections();
    await runtime?.close();
    if (server ?? hasSetup) failUnless(await tearDown(config));
  }
}

function timeoutsOf({ server = {} }: Config): ServerOptions {
  const { keepAliveTimeout = KEEP_ALIVE_MS, headersTimeout, requestTimeout } = server;
  return { keepAliveTimeout, headersTimeout, requestTimeout };
}

/** Gives a load balancer time to stop sending. Each answer ends its connection, so none is closed under a request. */
async function serveOn(server: Server, drainDelay: number | undefined): Promise<void> {
  if (!drainDelay) return;
  server.prependListener('request', (_req, res) => closeAfter(res));
  await sleep(drainDelay);
}

async function listen(server: Server, host: string, port: number | undefined): Promise<string> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const isInUse = codeOf(error) === 'EADDRINUSE';
    throw failure(
      isInUse
        ? `Port ${port} on ${host} is already in use. Stop what has it, or pass --port.`
        : `Cannot listen on ${host}:${port}: ${messageOf(error)}`,
    );
  }
  return `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
}

/** Lets the requests in flight finish, and closes the connections that would never do so by themselves. */
async function drain(server: Server, sockets: Set<Socket>, requests: RequestsInFlight): Promise<void> {
  const sweep = setInterval(() => {
    requests.endIdleStreams();
    server.closeIdleConnections();
    // Node does not count a connection as idle if it has sent nothing yet.
    for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
  }, 20);
  await new Promise((closed) => server.close(closed));
  clearInterval(sweep);
  await requests.finish();
}
