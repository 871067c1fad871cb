// After a failed statement PostgreSQL refuses all others, and answers a commit by rolling back, without an error.
import { messageOf } from '../../core/errors.js';
import type { Dialect, Ending, Terms } from './dialect.js';

const BARE_BEGIN = /^\s*(?:begin|start)(?:\s+transaction)?\s*(?:;\s*)?$/i;

export const postgres: Dialect = {
  isPostgres: true,
  open: (send, terms) => ({
    begin: (ofLibrary) => send(soleBegin(terms, ofLibrary) ?? beginSql(terms, ofLibrary)),
    soleBegin: (ofLibrary) => soleBegin(terms, ofLibrary),
    end: (ending) => send(ending).then(endingOf),
  }),
  discard: (send) => repeatUntilAnswered(() => send('rollback')),
};

/** For a library that does not show how a commit was answered. */
export const probedPostgres: Dialect = {
  ...postgres,
  open: (send, terms) => ({
    ...postgres.open(send, terms),
    async end(ending) {
      // The probe fails if an earlier statement has.
      if (ending === 'commit') await send('select 1');
      await send(ending);
      return ending;
    },
  }),
};

/** Returns what follows `begin` or `set transaction`. It is empty for the usual write transaction. */
export function modesOf({ write, isolation }: Pick<Terms, 'write' | 'isolation'>): string {
  return (isolation ? ` isolation level ${isolation}` : '') + (write ? '' : ' read only');
}

function endingOf({ command }: { command?: string }): Ending {
  return command === 'COMMIT' ? 'commit' : 'rollback';
}

function soleBegin(terms: Terms, ofLibrary: readonly string[]): string | undefined {
  return ofLibrary.every((sql) => BARE_BEGIN.test(sql)) ? `begin${modesOf(terms)}` : undefined;
}

/** Returns one text, for one round trip. A level that the library was configured with holds unless ours replaces it. */
function beginSql(terms: Terms, ofLibrary: readonly string[]): string {
  const modes = modesOf(terms);
  return [...ofLibrary, modes && `set transaction${modes}`].join(';');
}

/**
 * Repeats `statement` until it does not time out, for libraries that hide their connection. Queued behind a running
 * statement, their rollback could time out unsent, and return the connection with its transaction open.
 */
export async function repeatUntilAnswered(statement: () => PromiseLike<unknown>): Promise<void> {
  const isUnanswered = (error: unknown): boolean => messageOf(error).includes('Query read timeout');
  while (await statement().then(() => false, isUnanswered));
}
