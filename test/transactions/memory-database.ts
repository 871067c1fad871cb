import { TransactionHook } from 'express-pecan';

/** An error as node-postgres gives it for a serialization failure. */
export const conflict = () =>
  Object.assign(new Error('could not serialize access'), { severity: 'ERROR', code: '40001' });

/** A hook on a table in memory. A transaction's writes are stored at its commit, unless `beforeCommit` throws. */
export function memoryDatabase({ beforeCommit = (_writes) => {}, ...settings } = {}) {
  const rows = new Map();
  const counts = { open: 0 };
  const db = new TransactionHook({
    begin: 'method',
    start() {
      counts.open++;
      return new Map();
    },
    async commit(writes) {
      await beforeCommit(writes);
      for (const [key, value] of writes) rows.set(key, value);
    },
    rollback() {},
    clear: () => void counts.open--,
    ...settings,
  });
  return { db, rows, counts, write: (key, value = true) => void db.current().set(key, value) };
}
