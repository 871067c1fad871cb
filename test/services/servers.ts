// Throwaway servers on free loopback ports, each ended with its test.
import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { tempFolder } from '../support/files.js';
import { freePort, start, succeed } from '../support/processes.js';

function findProgram(name, extraFolders = []) {
  const path = [...extraFolders, ...process.env.PATH.split(delimiter)]
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!path) throw new Error(`${name} is not installed. See docs/development.md.`);
  return path;
}

export async function startPostgres() {
  // Debian keeps the server's programs off the PATH.
  const debian = existsSync('/usr/lib/postgresql')
    ? readdirSync('/usr/lib/postgresql').map((version) => `/usr/lib/postgresql/${version}/bin`)
    : [];
  const cwd = tempFolder();
  // PostgreSQL refuses to run as root.
  const [uid, gid] =
    process.getuid() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody']))) : [];
  if (uid) chownSync(cwd, uid, gid);
  const port = await freePort();
  const options = { cwd, uid, gid, env: { LC_ALL: 'C' } };
  await succeed(
    findProgram('initdb', debian),
    ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync'],
    options,
  );
  const server = start(
    findProgram('postgres', debian),
    ['-D', 'data', '-F', '-h', '127.0.0.1', '-p', port, '-k', ''],
    options,
  );
  onTestFinished(() => (server.child.kill('SIGQUIT'), server.exited.then(() => {})));
  await server.waitFor(/ready to accept/);
  return `postgres://test@127.0.0.1:${port}/postgres`;
}

export async function startRedis() {
  const [cwd, port] = [tempFolder(), await freePort()];
  let server;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      server = start(
        findProgram('redis-server'),
        ['--port', port, '--bind', '127.0.0.1', '--appendonly', 'yes'],
        { cwd },
      );
      await server.waitFor(/Ready to accept/);
    },
    stop: () => (server.child.kill('SIGTERM'), server.exited),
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
