// A deadlock ends a plain MySQL transaction, and DDL commits it, even a read-only one. Either way, the statements that
// follow are stored one by one. In an XA transaction the server refuses the DDL, and everything after the deadlock.
// Its commit has one phase, so nothing is ever left prepared.
import { randomUUID } from 'node:crypto';
import type { Dialect } from './dialect.js';

/** From 8.0.29 on, MySQL refuses temporary tables under XA without this. To other servers it is a comment. */
const ALLOW_TEMPORARY_TABLES = '/*!80029 set xa_detach_on_prepare = off */';
const prepared = new WeakSet<object>();

function ignore(): void {}

export const mysql: Dialect = {
  open(send, { write, isolation }, connection = {}) {
    const id = `'pecan-${randomUUID()}'`;
    return {
      async begin(ofLibrary) {
        const modes = [isolation && `isolation level ${isolation}`, !write && 'read only'].filter(Boolean);
        if (!prepared.has(connection)) await send(ALLOW_TEMPORARY_TABLES);
        prepared.add(connection);
        for (const sql of ofLibrary) if (/^\s*set\b/i.test(sql)) await send(sql);
        if (modes.length > 0) await send(`set transaction ${modes.join(', ')}`);
        await send(`xa start ${id}`);
      },
      async end(ending) {
        if (ending === 'rollback') {
          // After a deadlock this fails, and the rollback works all the same.
          await send(`xa end ${id}`).then(ignore, ignore);
          await send(`xa rollback ${id}`);
        } else {
          await send(`xa end ${id}`).then(ignore, explainLoss);
          await send(`xa commit ${id} one phase`);
        }
        return ending;
      },
    };
  },
  async discard(send) {
    await send('kill connection_id()').then(ignore, ignore);
    // Only this shows the pool that the connection has gone.
    await send('select 1').then(ignore, ignore);
  },
};

function explainLoss(cause: unknown): never {
  throw new Error(
    'The transaction ended before its commit. Look for a deadlock, a timeout or a lost connection whose error was caught.',
    { cause },
  );
}
