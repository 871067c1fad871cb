import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Config } from '../app/config-types.js';
import { createServer } from '../app/create-server.js';
import { assembleApp } from '../app/make-app.js';
import { codeOf, messageOf } from '../core/errors.js';
import { hooks } from '../hooks/hooks.js';
import { failure } from './output.js';
import { startConfiguredPlugins } from './plugins.js';
import { describeWatching } from './reload.js';
import { untilStopped } from './signals.js';

const DRAIN_MS = 30_000;

export async function serve(config: Config, port = config.server?.port): Promise<void> {
  process.send?.(describeWatching(config));
  const cron = config.cron?.enable ?? false;
  const notifications = config.notifications?.enable ?? false;
  const plugins =
    cron || notifications ? await startConfiguredPlugins(config, { cron, notifications }) : undefined;
  try {
    // Mounted ahead of setupApp, so that its plain routes make events too.
    const server = createServer(
      await assembleApp(config, plugins && notifications ? [hooks([plugins.hook])] : []),
    );
    const url = await listen(server, config.server?.host ?? '', port);
    const stopped = untilStopped();
    console.log(`Serving on ${url} (PID ${process.pid})`);
    await stopped;
    await drain(server);
  } finally {
    await plugins?.stop();
  }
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

/** Lets the requests in flight finish. Their connections would then idle on, so each is closed as it does. */
async function drain(server: Server): Promise<void> {
  server.prependListener('request', (_req, res) => res.setHeader('Connection', 'close'));
  const sweep = setInterval(() => server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
  await once(server.close(), 'close');
  clearInterval(sweep);
  clearTimeout(deadline);
}
