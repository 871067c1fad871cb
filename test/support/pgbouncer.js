import { spawn } from 'node:child_process';
import { chmodSync, mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, runDatabase } from './machine.js';

/** A throwaway PgBouncer in transaction mode, in front of a server from `launchPostgres`. The caller must `remove` it. */
export async function launchPgBouncer(postgres, poolSize = 2) {
  const folder = mkdtempSync(join(tmpdir(), 'pecan-test-'));
  const port = await freePort();
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${postgres.port} user=test`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    `default_pool_size = ${poolSize}`,
  ];
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'));
  chmodSync(folder, 0o755);
  // PgBouncer refuses to run as root.
  const flags = [...(process.getuid() === 0 ? ['-u', 'nobody'] : []), join(folder, 'pgbouncer.ini')];
  const server = await runDatabase(() => spawn(findProgram('pgbouncer', ['/usr/sbin']), flags), {
    ready: /process up/,
    folder,
    stopSignal: 'SIGTERM',
    removeSignal: 'SIGKILL',
  });
  return { ...server, port, url: postgres.url.replace(`:${postgres.port}/`, `:${port}/`) };
}
