// SQLite's drivers are synchronous, so their own wait for another process's lock would stop the event loop. And some
// failures, such as that of `insert or rollback`, end the transaction, after which each statement is stored on its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/errors.js';
import { noConnection, noTransaction } from '../errors.js';
import type { Dialect, Send, Terms } from './dialect.js';

const LONGEST_PAUSE_MS = 20;

function ignore(): void {}

export const sqlite: Dialect = {
  open(send, terms) {
    let isLost = false;
    return {
      begin: () => begin(send, terms),
      async run(statement, sql) {
        refuseIfIgnored(sql);
        if (isLost) throw lostError();
        try {
          return await statement();
        } catch (error) {
          // SQLite refuses a begin inside a transaction.
          await send('begin').then(() => (isLost = true), ignore);
          throw error;
        }
      },
      async end(wanted) {
        const ending = isLost ? 'rollback' : wanted;
        await (ending === 'commit' ? send('commit') : rollBack(send));
        if (!terms.write) await send('pragma query_only = off');
        return ending;
      },
    };
  },
  discard: (send) => rollBack(send).then(() => send('pragma query_only = off')),
};

export function lostError(): Error {
  return noTransaction('SQLite rolled the transaction back when an earlier statement failed.');
}

/** A migration that relies on this pragma would go on, and its `drop table` would delete the rows of other tables. */
export function refuseIfIgnored(sql: string): void {
  if (/\bpragma\s+(?:\w+\.)?foreign_keys\s*[=(]\s*['"]?(?:off|0|false|no)\b/i.test(sql))
    throw noTransaction(
      'SQLite ignores a change of foreign_keys inside a transaction. Set it when you open the connection, and migrate on a connection of your own.',
    );
}

async function begin(send: Send, terms: Terms): Promise<void> {
  const deadline = performance.now() + terms.connectTimeout;
  async function sendWhenFree(sql: string): Promise<unknown> {
    for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      try {
        return await send(sql);
      } catch (error) {
        if (!/database is locked/.test(messageOf(error)) || !terms.isWanted()) throw error;
        if (performance.now() > deadline)
          throw noConnection(
            `within ${terms.connectTimeout} ms`,
            'Another connection kept SQLite locked.',
            error,
          );
        await sleep(pause);
      }
    }
  }

  const [{ timeout }] = (await send('pragma busy_timeout')).rows as [{ timeout: number | bigint }];
  await send('pragma busy_timeout = 0');
  try {
    // In this mode readers and the writer never wait for each other. A file that is only read does not need it.
    await sendWhenFree('pragma journal_mode = wal').catch(unless(/readonly/));
    if (!terms.write) await send('pragma query_only = on');
    // A plain begin would take the lock at the first write, and fail there if another had written since.
    await sendWhenFree(terms.write ? 'begin immediate' : 'begin');
  } finally {
    await send(`pragma busy_timeout = ${timeout}`);
  }
}

async function rollBack(send: Send): Promise<void> {
  await send('rollback').then(ignore, unless(/no transaction is active/));
}

function unless(harmless: RegExp): (error: unknown) => void {
  return (error) => {
    if (!harmless.test(messageOf(error))) throw error;
  };
}
