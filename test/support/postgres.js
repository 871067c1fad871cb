import { execFileSync, spawn } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, runDatabase } from './machine.js';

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

  const flags = ['-D', 'data', '-F', '-h', '127.0.0.1', '-p', `${port}`, '-k', ''];
  const server = await runDatabase(() => spawn(findProgram('postgres', debian), flags, options), {
    ready: /ready to accept/,
    folder: cwd,
    stopSignal: 'SIGINT',
    removeSignal: 'SIGQUIT',
  });
  return { ...server, port, url: `postgres://test@127.0.0.1:${port}/postgres` };
}
