import { spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CONDA_PROGRAMS, findProgram, freePort, runDatabase } from './machine.js';

const { MongoClient } = createRequire(new URL('../stack/', import.meta.url))('mongodb');

/** A throwaway replica set of one node, or a standalone server, on a free loopback port. The caller must `remove` it. */
export async function launchMongodb({ standalone = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'pecan-test-'));
  const host = `127.0.0.1:${await freePort()}`;
  const flags = [
    ...['--dbpath', folder, '--bind_ip', '127.0.0.1', '--port', host.split(':')[1], '--nounixsocket'],
    ...['--quiet', '--wiredTigerCacheSizeGB', '0.25', '--setParameter', 'enableTestCommands=1'],
    ...(standalone ? [] : ['--replSet', 'rs0']),
  ];
  const server = await runDatabase(() => spawn(findProgram('mongod', [CONDA_PROGRAMS]), flags), {
    ready: /Waiting for connections/,
    folder,
    stopSignal: 'SIGKILL',
    removeSignal: 'SIGKILL',
  });

  /** Asks on a connection of its own, so that it outlives restarts. */
  async function ask(work) {
    const client = new MongoClient(`mongodb://${host}/test?directConnection=true&appName=asker`);
    return work(client.db()).finally(() => client.close());
  }
  const admin = (command) => ask((db) => db.admin().command(command));
  async function untilPrimary() {
    while (!(await admin({ hello: 1 })).isWritablePrimary) await sleep(50);
  }

  if (!standalone) await admin({ replSetInitiate: { _id: 'rs0', members: [{ _id: 0, host }] } });
  await untilPrimary();
  return { ...server, url: `mongodb://${host}/test`, ask, admin, untilPrimary };
}
