import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort } from './machine.js';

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

  let server;
  const mariadb = {
    port,
    url: `mysql://root@127.0.0.1:${port}/test`,
    start: () =>
      new Promise((ready, failed) => {
        let log = '';
        server = spawn(findProgram('mariadbd', ['/usr/sbin']), [...shared, ...listening, ...settings]);
        server.stderr.on(
          'data',
          (text) => /ready for connections/.test((log = log.slice(-2000) + text)) && ready(),
        );
        server.on('exit', () => failed(new Error(log)));
      }),
    async stop(signal = 'SIGTERM') {
      if (server.kill(signal)) await once(server, 'exit');
    },
    async remove() {
      await mariadb.stop('SIGKILL');
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
  await mariadb.start();
  return mariadb;
}
