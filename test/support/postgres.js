import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort } from './machine.js';

/** A throwaway server on a free loopback port. The caller must `remove` it. */
export async function launchPostgres() {
  // Debian keeps the server's programs off the PATH.
  const debian = existsSync('/usr/lib/postgresql')
    ? readdirSync('/usr/lib/postgresql').map((version) => `/usr/lib/postgresql/${version}/bin`)
    : [];
  const cwd = mkdtempSync(join(tmpdir(), 'pecan-test-'));
  // PostgreSQL refuses to run as root.
  const [uid, gid] =
    process.getuid() === 0 ? ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody']))) : [];
  if (uid) chownSync(cwd, uid, gid);
  const port = await freePort();
  const options = { cwd, uid, gid, env: { ...process.env, LC_ALL: 'C' } };
  execFileSync(
    findProgram('initdb', debian),
    ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync'],
    options,
  );

  let server;
  const postgres = {
    port,
    pid: () => server.pid,
    url: `postgres://test@127.0.0.1:${port}/postgres`,
    start: () =>
      new Promise((ready, failed) => {
        let log = '';
        server = spawn(
          findProgram('postgres', debian),
          ['-D', 'data', '-F', '-h', '127.0.0.1', '-p', `${port}`, '-k', ''],
          options,
        );
        server.stderr.on(
          'data',
          (text) => /ready to accept/.test((log = log.slice(-2000) + text)) && ready(),
        );
        server.on('exit', () => failed(new Error(log)));
      }),
    async stop(signal = 'SIGINT') {
      if (server.kill(signal)) await once(server, 'exit');
    },
    async remove() {
      await postgres.stop('SIGQUIT');
      rmSync(cwd, { recursive: true, force: true, maxRetries: 5 });
    },
  };
  await postgres.start();
  return postgres;
}
