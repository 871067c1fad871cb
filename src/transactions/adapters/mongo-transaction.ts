// Left to itself, a session breaks the rules in three ways. Commands that are sent together fail, or hide each other's
// conflict. A commit can overtake a write. And a write that follows the end is stored outside any transaction.
// So a transaction's commands are sent in turn, and its end is the last of them.
import { setImmediate as turn } from 'node:timers/promises';
import type { Begun, DriverHost } from '../driver.js';
import { lostCommitError, overError, rolledBackError } from '../errors.js';
import { sendThrough, type Operation, type Session } from './mongo-commands.js';
import { refuseByHand } from './refusal.js';

/** Only a write that most members have survives a failover. */
const OPTIONS = { readPreference: 'primary', writeConcern: { w: 'majority' } };
const READS = ['find', 'aggregate', 'count', 'distinct', 'getMore', 'killCursors'];
const NO_SUCH_TRANSACTION = 251;
const REPEAT_COMMIT_MS = 10_000;
const NOTHING_SENT = Promise.resolve();

type DriverError = Error & { code?: unknown; hasErrorLabel?(label: string): boolean };
type Reply = { id?: { isZero?(): boolean } } | undefined;

/** One transaction on a session of its own. */
export class MongoTransaction implements Begun<Session> {
  readonly #host: DriverHost;
  readonly #sendCommit: () => Promise<unknown>;
  /** Each of these counts one open cursor as closed. */
  readonly #cursors: (() => void)[] = [];
  #phase: 'open' | 'committing' | 'committed' | 'rolled back' = 'open';
  /** It resolves when all that has been sent so far is answered. */
  #last: Promise<unknown> = NOTHING_SENT;

  constructor(
    readonly handle: Session,
    host: DriverHost,
    readonly queuesBehindCommit: boolean,
  ) {
    this.#host = host;
    this.#sendCommit = handle.commitTransaction.bind(handle);
    handle.commitTransaction = refuseByHand;
    handle.startTransaction(OPTIONS);
    sendThrough(handle, (operation, send) => this.#send(operation, send));
  }

  async commit(): Promise<void> {
    const isEmpty = this.#last === NOTHING_SENT;
    const committing = this.#inTurn(() => this.#commit());
    const last = this.#last;
    this.#phase = 'committing';
    await committing;
    // An empty commit needs no round trip, so a model that has just taken the session has yet to send its command.
    if (isEmpty && this.queuesBehindCommit) await turn();
    // A document keeps the session that loaded it until that has ended, so it ends ahead of the actions if it can.
    if (this.#last === last) await this.handle.endSession();
    else void this.#endWhenIdle();
  }

  async rollback(): Promise<void> {
    this.#phase = 'rolled back';
    await this.#inTurn(async () => {
      const { handle } = this;
      // Ending a session aborts its transaction, but not after a failed commit, whose locks would then stay for 60 s.
      if (!handle.inTransaction())
        await handle.client
          .db('admin')
          .command({ abortTransaction: 1 }, { session: handle })
          .catch(() => {});
      await handle.endSession();
    });
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#last.then(step);
    this.#last = result.catch(() => {});
    return result;
  }

  async #send(operation: Operation, send: () => Promise<unknown>): Promise<unknown> {
    const { command = {}, commandName } = operation;
    const isLate = this.#phase !== 'open';
    if ('commitTransaction' in command || 'abortTransaction' in command) return send();
    if (this.#phase === 'rolled back') throw rolledBackError();
    if (isLate && !this.queuesBehindCommit) throw overError();
    if (!isLate) this.#host.noteStatement(READS.includes(commandName) ? 'select' : 'update');
    return this.#inTurn(() => {
      if (this.#phase === 'rolled back') throw rolledBackError();
      if (isLate) return send();
      // The application has aborted it by hand.
      if (!this.handle.inTransaction()) throw rolledBackError();
      return this.#observe(commandName, send());
    });
  }

  async #observe(name: string, sending: Promise<unknown>): Promise<unknown> {
    let reply: Reply;
    try {
      reply = (await sending) as Reply;
      return reply;
    } catch (error) {
      this.#host.noteResult(error);
      throw error;
    } finally {
      const hasMore = reply?.id?.isZero?.() === false;
      const usesCursor = name === 'getMore' || name === 'killCursors';
      if (hasMore && !usesCursor) this.#cursors.push(this.#host.noteCursor());
      if (usesCursor && !hasMore) this.#cursors.pop()?.();
    }
  }

  /** The server stores a transaction once, however often it is asked to. */
  async #commit(): Promise<void> {
    const deadline = performance.now() + REPEAT_COMMIT_MS;
    while (this.#phase === 'committing') {
      try {
        await this.#sendCommit();
        this.#phase = 'committed';
      } catch (thrown) {
        const error = thrown as DriverError;
        const isUnknown = error.hasErrorLabel?.('UnknownTransactionCommitResult');
        if (isUnknown && performance.now() < deadline) continue;
        this.#phase = 'rolled back';
        if (isUnknown) throw lostCommitError(error, true);
        throw error.code === NO_SUCH_TRANSACTION ? abortedError(error) : error;
      }
    }
  }

  async #endWhenIdle(): Promise<void> {
    let seen;
    while (seen !== this.#last) {
      seen = this.#last;
      await seen;
      await turn();
    }
    await this.handle.endSession().catch(() => {});
  }
}

function abortedError(cause: Error): Error {
  return new Error(
    'MongoDB had rolled the transaction back. It does so after any failed command, even a caught one, after 60 s, and at a restart or an election.',
    { cause },
  );
}
