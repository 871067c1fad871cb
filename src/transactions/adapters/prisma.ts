// Prisma hides its connection. It does not notice a commit that PostgreSQL turned into a rollback, and its own rollback
// can end in a commit while a nested transaction is open. So this adapter closes the handle to other queries, and sends
// its own probe or rollback before Prisma ends the transaction.
import { messageOf, PecanError } from '../../core/errors.js';
import type { Send } from '../dialects/dialect.js';
import type { Begun, Driver, DriverHost } from '../driver.js';
import { overError, rolledBackError } from '../errors.js';
import { LONGEST_WAIT_MS } from '../options.js';
import { outsideRequests } from '../own-scope.js';
import { suspend } from '../suspend.js';
import { borrow, close, watchPools, type AdapterFactory, type Loan } from './prisma-pool.js';
import { mysqlSteps, postgresSteps, type Steps } from './prisma-steps.js';
import { refusal } from './refusal.js';

interface Handle {
  $executeRawUnsafe(sql: string, ...values: unknown[]): PromiseLike<unknown>;
  $transaction(...args: unknown[]): Promise<unknown>;
}

interface Operation {
  operation: string;
  args: unknown;
  query(args: unknown): PromiseLike<unknown>;
}

interface Prisma extends Handle {
  _engineConfig?: {
    activeProvider?: string;
    transactionOptions?: { timeout?: number; maxWait?: number; isolationLevel?: string };
    adapter?: { adapterName?: string; config?: { max?: number } } & AdapterFactory;
  };
  $extends(extension: { query: { $allOperations(operation: Operation): PromiseLike<unknown> } }): Prisma;
}

type StepsFor = (send: Send, host: DriverHost) => Steps;

const PRISMAS_OWN_TIMEOUT_MS = 5000;
const PRISMAS_OWN_WAIT_MS = 2000;
const PG_POOL_SIZE = 10;

/** Marks the adapter's own statements, which are the only ones that a handle accepts once it is closed. */
const OURS = ' -- express-pecan';

export function prismaDriver(given: unknown): Driver<unknown> {
  const prisma = Object(given) as Prisma;
  const { activeProvider, transactionOptions, adapter } = prisma._engineConfig ?? {};
  const isMysql = adapter?.adapterName === '@prisma/adapter-mariadb';
  if (activeProvider !== 'postgresql' && !isMysql)
    throw refusal(
      'prisma',
      "a PrismaClient whose provider is 'postgresql', or 'mysql' with @prisma/adapter-mariadb",
    );
  if (adapter) watchPools(adapter);
  const stepsFor: StepsFor = (send, host) =>
    isMysql ? mysqlSteps(send, host, transactionOptions?.isolationLevel) : postgresSteps(send, host);
  // Prisma's defaults would fail a method that takes five seconds, or waits two for a connection. Other values hold.
  const { timeout = PRISMAS_OWN_TIMEOUT_MS, maxWait = PRISMAS_OWN_WAIT_MS } = transactionOptions ?? {};
  const options = {
    timeout: timeout === PRISMAS_OWN_TIMEOUT_MS ? LONGEST_WAIT_MS : timeout,
    maxWait: maxWait === PRISMAS_OWN_WAIT_MS ? LONGEST_WAIT_MS : maxWait,
  };
  const size =
    adapter?.adapterName === '@prisma/adapter-pg' ? (adapter.config?.max ?? PG_POOL_SIZE) : undefined;
  return {
    isLazy: false,
    isAdapter: true,
    hasReadOnly: true,
    isPostgres: !isMysql,
    pool: () => ({ identity: adapter?.externalPool ?? prisma, size, timeout: options.maxWait }),
    begin: (host) => begin(prisma, host, options, stepsFor),
  };
}

async function begin(
  prisma: Prisma,
  host: DriverHost,
  options: object,
  stepsFor: StepsFor,
): Promise<Begun<Handle>> {
  let refuse: (() => Error) | undefined;
  const statements = new Set<Promise<unknown>>();
  const nested = new Set<Promise<unknown>>();
  const guarded = prisma.$extends({
    query: {
      $allOperations(operation) {
        const sql = sqlOf(operation);
        if (!sql.endsWith(OURS)) {
          if (refuse) return Promise.reject(refuse());
          host.noteStatement(sql);
        }
        const result = keepIn(statements, operation.query(operation.args));
        if (!sql.endsWith(OURS))
          result.then(
            () => host.noteResult(),
            (error) => host.noteResult(error),
          );
        return result;
      },
    },
  });

  const loan: Loan = {};
  host.disconnectBy(() => close(loan));
  const open = (): Promise<Begun<Handle>> => suspend((work) => guarded.$transaction(work, options));
  const begun = await outsideRequests(() => borrow(loan, open));
  const { handle } = begun;
  const steps = stepsFor(async (sql) => (await handle.$executeRawUnsafe(sql + OURS), {}), host);
  try {
    await steps.begin();
  } catch (error) {
    await begun.rollback();
    throw explainRefusedXa(error);
  }
  let savepoints = 0;
  function $transaction(...args: unknown[]): Promise<unknown> {
    if (refuse) return Promise.reject(refuse());
    // Prisma sends a nested transaction's savepoint where extensions cannot see it.
    const name = `nested${++savepoints}`;
    host.noteStatement(`savepoint ${name}`);
    return keepIn(nested, handle.$transaction(...args)).catch((error: unknown) => {
      if (typeof args[0] === 'function') host.noteStatement(`rollback to ${name}`);
      throw error;
    });
  }
  return {
    handle: new Proxy(handle, {
      get: (target, name) => (name === '$transaction' ? $transaction : Reflect.get(target, name)),
    }),
    execute: (sql, values) => handle.$executeRawUnsafe(sql, ...values),
    isolate: () => steps.isolate(),
    clear: () => (loan.connection = undefined),
    async commit() {
      refuse = overError;
      await Promise.allSettled(statements);
      if (nested.size > 0) throw new Error('A nested transaction is still open. Await it before answering.');
      await steps.commit();
      await begun.commit();
    },
    async rollback() {
      refuse = rolledBackError;
      await Promise.allSettled(statements);
      await steps.rollback();
      await begun.rollback();
    },
  };
}

function explainRefusedXa(cause: unknown): unknown {
  if (!/\b1295\b/.test(messageOf(cause))) return cause;
  const message =
    'MySQL cannot prepare the statements that begin a transaction. Give PrismaMariaDb { useTextProtocol: true } as its second argument.';
  return new PecanError('PECAN_INVALID_OPTION', message, { cause });
}

/** Returns a raw operation's text. For a model's operation it returns a word that says whether it writes. */
function sqlOf({ operation, args }: Operation): string {
  if (!operation.startsWith('$'))
    return /^(find|count|aggregate|groupBy)/.test(operation) ? 'select' : 'update';
  return String(Array.isArray(args) ? args[0] : (args as { sql?: string }).sql);
}

function keepIn(running: Set<Promise<unknown>>, work: PromiseLike<unknown>): Promise<unknown> {
  const promise = Promise.resolve(work).finally(() => running.delete(promise));
  running.add(promise);
  return promise;
}
