// Sequelize asks one process-wide namespace for the transaction of each query that is given none.
import { AsyncLocalStorage } from 'node:async_hooks';
import { PecanError } from '../../core/errors.js';

type Find = () => unknown;

const finders: Find[] = [];

/** What Sequelize sets inside its own `transaction(callback)`, and which of ours was open at that time. */
const callbacks = new AsyncLocalStorage<{ transaction?: unknown; around?: unknown }>();

function findOurs(): unknown {
  const [transaction, other] = finders.map((find) => find()).filter(Boolean);
  if (!other) return transaction;
  throw new PecanError(
    'PECAN_NO_TRANSACTION',
    "Two hooks with 'cls' have a transaction here, and Sequelize does not say which a query is for. Pass { transaction }.",
  );
}

/** The innermost transaction wins, whether Sequelize or a run has begun it. */
const namespace = {
  get(): unknown {
    const [ours, own] = [findOurs(), callbacks.getStore()];
    return own?.transaction && (!ours || ours === own.around) ? own.transaction : ours;
  },
  set(_name: string, transaction: unknown): void {
    Object.assign(callbacks.getStore() ?? {}, { transaction, around: findOurs() });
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
