// Prisma hides its connection. It does not notice a commit that PostgreSQL turned into a rollback, and its own rollback
// can end in a commit while a nested transaction is open. So this adapter closes the handle to other queries, and sends
// its own probe or rollback before Prisma ends the transaction.
import { PecanError } from '../../core/errors.js';
import type { Begun, Driver } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { suspend } from '../suspend.js';
import { rolledBackError } from '../transaction.js';
import { refusal, repeatUntilAnswered } from './pool.js';

interface Handle {
  $executeRawUnsafe(sql: string): PromiseLike<unknown>;
  $transaction(...args: unknown[]): Promise<unknown>;
}

interface Operation {
  args: unknown;
  query(args: unknown): PromiseLike<unknown>;
}

interface Prisma extends Handle {
  _engineConfig?: { activeProvider?: string; transactionOptions?: { timeout?: number } };
  $extends(extension: { query: { $allOperations(operation: Operation): PromiseLike<unknown> } }): Prisma;
}

const PRISMAS_OWN_TIMEOUT_MS = 5000;
/** The longest that a timer can wait. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

/** These are the only two statements that a handle accepts once it is closed. */
const PROBE = 'select 1 -- express-pecan';
const ROLLBACK = 'rollback -- express-pecan';

export function prismaDriver(given: unknown): Driver<unknown> {
  const prisma = Object(given) as Prisma;
  const { activeProvider, transactionOptions } = prisma._engineConfig ?? {};
  if (activeProvider !== 'postgresql')
    throw refusal('prisma', "a PrismaClient whose provider is 'postgresql'");
  // Prisma's default timeout would fail any method that takes five seconds. Any other value is kept.
  const isDefault = (transactionOptions?.timeout ?? PRISMAS_OWN_TIMEOUT_MS) === PRISMAS_OWN_TIMEOUT_MS;
  return (write) => outsideRequests(() => begin(prisma, write, isDefault ? { timeout: NO_TIMEOUT_MS } : {}));
}

async function begin(prisma: Prisma, write: boolean, options: object): Promise<Begun<Handle>> {
  let refuse: (() => Error) | undefined;
  const statements = new Set<Promise<unknown>>();
  const nested = new Set<Promise<unknown>>();
  const guarded = prisma.$extends({
    query: {
      $allOperations({ args, query }) {
        const isOurs = Array.isArray(args) && (args[0] === PROBE || args[0] === ROLLBACK);
        return refuse && !isOurs ? Promise.reject(refuse()) : keepIn(statements, query(args));
      },
    },
  });

  const begun = await suspend<Handle>((work) =>
    guarded.$transaction(async (handle: Handle) => {
      if (!write) await handle.$executeRawUnsafe('set transaction read only');
      await work(handle);
    }, options),
  );
  const { handle } = begun;
  const $transaction = (...args: unknown[]): Promise<unknown> =>
    refuse ? Promise.reject(refuse()) : keepIn(nested, handle.$transaction(...args));
  return {
    handle: new Proxy(handle, {
      get: (target, name) => (name === '$transaction' ? $transaction : Reflect.get(target, name)),
    }),
    async commit() {
      refuse = () =>
        new PecanError('PECAN_NO_TRANSACTION', 'The transaction is over. Await all work before answering.');
      await Promise.allSettled(statements);
      if (nested.size > 0) throw new Error('A nested transaction is still open. Await it before answering.');
      // The probe fails if an earlier statement has failed, in which case the commit would silently roll back.
      await handle.$executeRawUnsafe(PROBE);
      await begun.commit();
    },
    async rollback() {
      refuse = rolledBackError;
      await Promise.allSettled(statements);
      await repeatUntilAnswered(() => handle.$executeRawUnsafe(ROLLBACK));
      await begun.rollback();
    },
  };
}

function keepIn(running: Set<Promise<unknown>>, work: PromiseLike<unknown>): Promise<unknown> {
  const promise = Promise.resolve(work).finally(() => running.delete(promise));
  running.add(promise);
  return promise;
}
