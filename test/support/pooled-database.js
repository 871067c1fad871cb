// A database behind a small pool, as unforgiving as PostgreSQL: a handle works for as long as someone has it,
// and a transaction that was not ended stays open on its connection.
import { setImmediate as turn } from 'node:timers/promises';

export async function turns(count) {
  for (let done = 0; done < count; done++) await turn();
}

/** `planOf()` gives the current request's `id`, and which of its steps are slow or fail. */
export function pooledDatabase({ size, planOf, store, fault }) {
  const idle = Array.from({ length: size }, () => ({}));
  const waiting = [];
  const failure = () => new Error('expected');

  async function start() {
    const plan = planOf();
    const connection = idle.pop() ?? (await new Promise((resolve) => waiting.push(resolve)));
    if (connection.transaction)
      fault(`${plan.id} got the connection on which ${connection.transaction.id} is still open`);
    connection.transaction ??= { id: plan.id, rows: [] };
    await turns(plan.startTurns ?? 1);
    return {
      plan,
      connection,
      async write(row) {
        const { transaction } = connection;
        if (transaction && transaction.id !== plan.id)
          fault(`${plan.id} wrote in the transaction of ${transaction.id}`);
        if (transaction) transaction.rows.push(row);
        else store(row);
        await turn();
      },
    };
  }

  const end = (outcome) => async (handle) => {
    const { plan, connection } = handle;
    if (handle.isCleared) fault(`${plan.id} had its ${outcome} after it was cleared`);
    handle.wasEnded = true;
    if (!plan.fails?.includes(outcome)) {
      if (outcome === 'commit') connection.transaction?.rows.forEach(store);
      connection.transaction = undefined;
    }
    await turn();
    if (plan.fails?.includes(outcome)) throw failure();
  };
  const [commit, rollback] = [end('commit'), end('rollback')];

  function clear(handle, error) {
    if (handle.isCleared || !handle.wasEnded) fault(`${handle.plan.id} was cleared twice, or before its end`);
    handle.isCleared = true;
    const connection = error ? {} : handle.connection;
    if (waiting.length > 0) waiting.shift()(connection);
    else idle.push(connection);
    if (handle.plan.fails?.includes('clear')) throw failure();
  }

  async function transaction(work) {
    const handle = await start();
    let rollbackError;
    try {
      await work(handle);
      await commit(handle);
    } catch (error) {
      await rollback(handle).catch((failed) => {
        rollbackError = failed;
      });
      throw error;
    } finally {
      handle.plan = { id: handle.plan.id };
      clear(handle, rollbackError);
    }
  }

  return {
    functions: { start, commit, rollback, clear },
    callback: { transaction },
    inUse: () => size - idle.length,
  };
}
