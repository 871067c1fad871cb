import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { CONDA_PROGRAMS, findProgram, freePort, runDatabase } from './machine.js';

/** A throwaway server on a free loopback port. The caller must `remove` it. */
export async function launchMysql() {
  const folder = mkdtempSync(join(tmpdir(), 'pecan-test-'));
  const port = await freePort();
  const mysqld = findProgram('mysqld', [CONDA_PROGRAMS]);
  const shared = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    `--tmpdir=${folder}`,
    `--user=${userInfo().username}`,
    '--innodb-redo-log-capacity=8M',
    '--innodb-flush-log-at-trx-commit=2',
  ];
  execFileSync(mysqld, [...shared, '--initialize-insecure'], { stdio: 'ignore' });
  writeFileSync(join(folder, 'init.sql'), 'create database if not exists test;\n');

  const flags = [
    ...shared,
    ...['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`, '--mysqlx=OFF'],
    ...[`--init-file=${join(folder, 'init.sql')}`, '--sync-binlog=0', '--cte-max-recursion-depth=10000000'],
  ];
  const server = await runDatabase(() => spawn(mysqld, flags), {
    ready: /ready for connections/,
    folder,
    stopSignal: 'SIGTERM',
    removeSignal: 'SIGKILL',
  });
  return { ...server, port, url: `mysql://root@127.0.0.1:${port}/test` };
}
