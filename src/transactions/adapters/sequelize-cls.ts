// Sequelize asks one process-wide namespace for the transaction of each query that is given none.
import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { PecanError } from '../../core/errors.js';
import { noTransaction } from '../errors.js';

type Find = () => unknown;
type Handle = { sequelize?: object; parent?: Handle } | null | undefined;

const finders: Find[] = [];

/** What Sequelize sets inside its own `transaction(callback)`, and which of ours was open at that time. */
const callbacks = new AsyncLocalStorage<{ transaction?: Handle; around?: unknown }>();

/** Sequelize also asks as it frees a connection, where a throw would leak that. So only the use of a refusal throws. */
function findOurs(): unknown {
  try {
    const [transaction, other] = finders.map((find) => find()).filter(Boolean);
    if (!other) return transaction;
    throw noTransaction(
      "Two hooks with 'cls' are open here, and a query does not say which is its own. Pass { transaction }.",
    );
  } catch (error) {
    const refuse = (): never => {
      throw error;
    };
    return new Proxy({}, { get: refuse });
  }
}

/** The innermost transaction wins, whether Sequelize or a run has begun it. */
const namespace = {
  get(): unknown {
    const [ours, own] = [findOurs(), callbacks.getStore()];
    if (!own?.transaction || !ours || types.isProxy(ours)) return own?.transaction ?? ours;
    // A transaction of another Sequelize would take our models' statements to its database.
    return ours === own.around && own.transaction.sequelize === (ours as Handle)?.sequelize
      ? own.transaction
      : ours;
  },
  set(_name: string, transaction: Handle): void {
    // A savepoint shares its parent's connection, and Sequelize never says when it is over.
    if (!transaction?.parent) Object.assign(callbacks.getStore() ?? {}, { transaction, around: findOurs() });
  },
  run: (work: (context: object) => unknown) => callbacks.run({ ...callbacks.getStore() }, work, {}),
  bind: (work: unknown) => work,
};

/** `find` gives the hook's transaction, if the running code has one. It throws for one that is rolled back. */
export function joinModels(sequelize: object, find: Find): void {
  const type = sequelize.constructor as { _cls?: object; useCLS?(namespace: object): void };
  if (type._cls && type._cls !== namespace)
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      "transactionsFor.sequelize: 'cls' takes the place of your own Sequelize.useCLS. Remove one of them.",
    );
  type.useCLS?.(namespace);
  finders.push(find);
}
