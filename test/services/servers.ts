// Throwaway servers on free loopback ports, each ended with its test.
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { tempFolder } from '../support/files.js';
import { launchPostgres } from '../support/postgres.js';
import { findProgram, freePort, start } from '../support/processes.js';

export async function startPostgres() {
  const postgres = await launchPostgres();
  onTestFinished(postgres.remove);
  return postgres.url;
}

export async function startRedis(...more) {
  const [cwd, port] = [tempFolder(), await freePort()];
  let server;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      server = start(
        findProgram('redis-server'),
        ['--port', port, '--bind', '127.0.0.1', '--appendonly', 'yes', ...more],
        { cwd },
      );
      await server.waitFor(/Ready to accept/);
    },
    stop: () => {
      server.child.kill('SIGTERM');
      return server.exited;
    },
  };
  await redis.start();
  return redis;
}

export async function openPage(options = {}) {
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? findProgram('chromium'),
    args: ['--disable-quic'],
  });
  onTestFinished(() => browser.close());
  return browser.newPage({ viewport: { width: 1000, height: 760 }, ...options });
}

/** Keeps a picture of the page when SCREENSHOTS names a folder. */
export async function photograph(page, name) {
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}
