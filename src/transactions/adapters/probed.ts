// Kysely and Prisma keep their connections to themselves, and refuse a handle that is over on their own.
// What is left to do must go through their statements.
import { messageOf } from '../../core/errors.js';
import type { Begun } from '../drivers.js';

/** `probe` runs a statement that does nothing. */
export function withProbe<Handle>(begun: Begun<Handle>, probe: () => PromiseLike<unknown>): Begun<Handle> {
  let isCommitSent = false;
  return {
    handle: begun.handle,
    async commit() {
      // It fails if any statement before it has, where the commit would pass for a success.
      await probe();
      isCommitSent = true;
      await begun.commit();
    },
    async rollback() {
      // Behind a statement that still runs, the rollback could time out unsent, and the connection go back open.
      while (!isCommitSent && (await probe().then(() => false, isUnanswered)));
      await begun.rollback();
    },
  };
}

/** What node-postgres says when `query_timeout` has passed. */
function isUnanswered(error: unknown): boolean {
  return messageOf(error).includes('Query read timeout');
}
