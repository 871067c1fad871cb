import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, runDatabase } from './machine.js';

/** A throwaway server on a free loopback port. The caller must `remove` it. */
export async function launchMariadb() {
  const folder = mkdtempSync(join(tmpdir(), 'pecan-test-'));
  const port = await freePort();
  const shared = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    `--tmpdir=${folder}`,
    `--user=${userInfo().username}`,
    '--innodb-log-file-size=8M',
  ];
  execFileSync(findProgram('mariadb-install-db'), [...shared, '--auth-root-authentication-method=normal']);
  const listening = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`];

  const settings = [
    '--innodb-flush-log-at-trx-commit=2',
    // Only these show a transaction its own isolation level.
    '--performance-schema',
    '--performance-schema-instrument=transaction=on',
    '--performance-schema-consumer-events-transactions-current',
  ];

  const flags = [...shared, ...listening, ...settings];
  const server = await runDatabase(() => spawn(findProgram('mariadbd', ['/usr/sbin']), flags), {
    ready: /ready for connections/,
    folder,
    stopSignal: 'SIGTERM',
    removeSignal: 'SIGKILL',
  });
  return { ...server, port, url: `mysql://root@127.0.0.1:${port}/test` };
}
