// Sequelize asks one process-wide namespace for the transaction of each query that is given none.
import { PecanError } from '../../core/errors.js';

type Find = () => unknown;

const finders: Find[] = [];

/** The request's async context has the transaction already, so only `get` has any work to do. */
const namespace = {
  get(): unknown {
    const [transaction, other] = finders.map((find) => find()).filter(Boolean);
    if (!other) return transaction;
    throw new PecanError(
      'PECAN_NO_TRANSACTION',
      "Two hooks with 'cls' have a transaction here, and Sequelize does not say which a query is for. Pass { transaction }.",
    );
  },
  set(): void {},
  run: (work: (context: object) => unknown) => work({}),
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
