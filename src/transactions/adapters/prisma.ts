import type { Driver } from '../drivers.js';
import { suspend } from '../suspend.js';
import { refusal } from './pool.js';
import { withProbe } from './probed.js';

interface Handle {
  $executeRawUnsafe(sql: string): PromiseLike<unknown>;
}

interface Prisma {
  _engineConfig?: { activeProvider?: string; transactionOptions?: { timeout?: number } };
  $transaction(work: (handle: Handle) => Promise<void>, options: object): Promise<unknown>;
}

const PRISMAS_OWN_TIMEOUT_MS = 5000;
/** The longest that a timer can wait. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

export function prismaDriver(given: unknown): Driver<unknown> {
  const prisma = Object(given) as Prisma;
  const { activeProvider, transactionOptions } = prisma._engineConfig ?? {};
  if (activeProvider !== 'postgresql')
    throw refusal('prisma', "a PrismaClient whose provider is 'postgresql'");
  // Its default would fail any method that takes five seconds. A limit that the application chose stays.
  const options =
    (transactionOptions?.timeout ?? PRISMAS_OWN_TIMEOUT_MS) === PRISMAS_OWN_TIMEOUT_MS
      ? { timeout: NO_TIMEOUT_MS }
      : {};

  return async (write) => {
    const begun = await suspend<Handle>((work) =>
      prisma.$transaction(async (handle) => {
        if (!write) await handle.$executeRawUnsafe('set transaction read only');
        await work(handle);
      }, options),
    );
    return withProbe(begun, () => begun.handle.$executeRawUnsafe('select 1'));
  };
}
