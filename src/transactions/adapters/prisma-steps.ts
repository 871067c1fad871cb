// Prisma begins and ends a transaction itself, so each dialect's statements must fit inside that one.
import type { Send, Session } from '../dialects/dialect.js';
import { mysql } from '../dialects/mysql.js';
import { modesOf, repeatUntilAnswered } from '../dialects/postgres.js';
import type { DriverHost } from '../driver.js';

/** What is sent just after Prisma's begin, and just before its commit or its rollback. */
export type Steps = Record<'begin' | 'isolate' | 'commit' | 'rollback', () => Promise<unknown>>;

export function postgresSteps(send: Send, host: DriverHost): Steps {
  const setModes = async (): Promise<unknown> => modesOf(host) && send(`set transaction${modesOf(host)}`);
  return {
    begin: setModes,
    isolate: setModes,
    // The probe fails if an earlier statement has failed, in which case the commit would silently roll back.
    commit: async () => send('select 1'),
    rollback: () => repeatUntilAnswered(() => send('rollback')),
  };
}

/** `level` is the one that Prisma was configured with, such as 'ReadCommitted'. */
export function mysqlSteps(send: Send, host: DriverHost, level: string | undefined): Steps {
  const ofLibrary = level ? [`set transaction isolation level ${level.replace(/\B[A-Z]/, ' $&')}`] : [];
  let session: Session | undefined;
  async function begin(): Promise<void> {
    // An XA transaction cannot begin inside another, so it replaces Prisma's.
    await (session ? session.end('rollback') : send('rollback'));
    session = mysql.open(
      send,
      host.termsWhile(() => true),
    );
    await session.begin(ofLibrary);
  }
  return {
    begin,
    isolate: begin,
    commit: async () => session?.end('commit'),
    // If this fails, Prisma's own rollback fails too, and its pool resets or drops the connection.
    rollback: async () => session?.end('rollback').then(undefined, () => {}),
  };
}
