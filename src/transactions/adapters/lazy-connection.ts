// A library runs its transaction on a `LazyConnection`, which stands between it and a pooled connection. It takes that
// connection only at the first statement. It has the dialect begin and end the transaction in the library's place, and
// refuses the statements that most libraries would still send afterwards.
//
//   unused ─▶ connecting ─▶ ready      Statements wait while it connects, sends its begin and runs `onBegin`.
//                 └───────▶ failed     Every statement then fails with the reason.
//
// Statements are sent one at a time, since node-postgres is to stop queueing them, and SQLite's need a test in between.
import type { EventEmitter } from 'node:events';
import { report, reporting } from '../../core/report.js';
import { isThenable, type Awaitable } from '../../core/steps.js';
import type { Dialect, Ending, Send, Session } from '../dialects/dialect.js';
import type { Begun, DriverHost } from '../driver.js';
import { byHandError, failedStatementError, lostCommitError, overError, rolledBackError } from '../errors.js';
import { outsideRequests } from '../own-scope.js';
import { isConnectionLoss } from './broken-connections.js';
import { endingIn, isPartOfBegin } from './statements.js';

/** How an adapter reaches its library's pool. */
export interface Connector<Connection> {
  dialect: Dialect;
  acquire(): PromiseLike<Connection>;
  /** Gives the connection back, or closes it unless it is sound. */
  release(connection: Connection, isSound: boolean): unknown;
  /** Runs one of the dialect's statements. Only on PostgreSQL can it have values. */
  execute(connection: Connection, sql: string, values?: unknown[]): ReturnType<Send>;
  earlyBegin?: EarlyBegin<Connection>;
}

/** Sends a transaction's begin together with its first statement. `args` are those of the client's `query`. */
export interface EarlyBegin<Connection> {
  fits(connection: Connection, args: readonly unknown[]): boolean;
  send(connection: Connection, args: readonly unknown[], begin: BeginListener): Promise<unknown>;
}

/** A begin that is sent early, and who must hear of its answer. */
export interface BeginListener {
  sql: string;
  done(): void;
  /** Returns the error for the statement, which the database has skipped. */
  fail(error: unknown): unknown;
}

interface Waiter<Connection> {
  /** `send` takes the place of the statement's own way to be sent. */
  use(connection: Connection, send?: () => unknown): void;
  fail(error: unknown): void;
  args?: readonly unknown[];
}

/** The library's own transaction on a lazy connection. A bare client has only the handle. */
export type InLibrary = Partial<Begun<unknown>>;

/** One transaction's use of a connection. */
export class LazyConnection<Connection> implements Begun<unknown> {
  readonly #host: DriverHost;
  readonly #connector: Connector<Connection>;
  #state: 'unused' | 'connecting' | 'ready' | 'failed' = 'unused';
  #connection: Connection | undefined;
  #session: Session | undefined;
  /** It is set while the dialect is beginning, which a rollback must not interrupt. */
  #beginning: PromiseLike<unknown> | undefined;
  readonly #waiters: Waiter<Connection>[] = [];
  readonly #setUp: ((connection: Connection) => unknown)[] = [];
  /** The statements with which the library began. They are answered at once, and sent ahead of the first real one. */
  readonly #libraryBegin: string[] = [];
  /** It is set once the library has begun. */
  #library: InLibrary | undefined;
  #mayCommit = false;
  #sent: Ending | undefined;
  /** A second rollback shares this, since an ending may take several statements. */
  #ending: PromiseLike<Ending> | undefined;
  /** The ending that the database has confirmed. Until it is set, the connection must not be reused. */
  #outcome: Ending | undefined;
  #isRevoked = false;
  #inFlight = 0;
  /** The latest statement, which the next one follows. */
  #lastTurn: Promise<unknown> | undefined;
  /** Why the connection broke, if it has said so. */
  #loss: unknown;
  /** Libraries answer a failed commit with a rollback, and may throw that one's error instead. */
  #commitFailure: unknown;

  constructor(host: DriverHost, connector: Connector<Connection>) {
    this.#host = host;
    this.#connector = connector;
  }

  /** The pooled connection, from the first statement until its release. */
  get connection(): Connection | undefined {
    return this.#connection;
  }

  get isEnding(): boolean {
    return this.#sent !== undefined || this.#isRevoked;
  }

  /** Keeps `action` for the connection, to be applied before anything is sent on it. */
  setUp(action: (connection: Connection) => unknown): void {
    this.#setUp.push(action);
  }

  get handle(): unknown {
    return this.#library?.handle;
  }

  /** Waits for the library to begin its transaction, which from then on ends through this object. */
  begin(library: Awaitable<InLibrary>): Awaitable<Begun<unknown>> {
    const adopt = (begun: InLibrary): this => {
      this.#library = begun;
      return this;
    };
    if (!isThenable(library)) return adopt(library);
    return library.then(adopt, async (error: unknown) => {
      await this.revoke();
      throw error;
    });
  }

  async commit(): Promise<void> {
    // The library would refuse the statements of `onBegin` once its commit has begun.
    if (this.#state === 'connecting')
      await new Promise((done) => this.#waiters.push({ use: done, fail: done }));
    this.#mayCommit = true;
    try {
      await (this.#library?.commit ? this.#library.commit() : this.#endUnlessRefused('commit'));
    } catch (error) {
      if (this.#outcome !== 'commit') throw this.#commitFailure ?? error;
      report("a library's own action failed after the commit", error);
    }
    // If a savepoint is still open, a library's commit ends only the savepoint.
    if (this.#outcome !== 'commit') throw new Error('The library did not commit the transaction.');
  }

  async rollback(): Promise<void> {
    try {
      await this.#library?.rollback?.();
    } catch (error) {
      // A library may try only a savepoint, which a deadlock has taken away. The real rollback is still to come.
      if (this.#sent === 'rollback' || this.#isRevoked) throw error;
    }
    if (!this.#outcome && !this.#isRevoked) await this.#end('rollback');
  }

  clear(): unknown {
    return this.#library?.clear
      ? Promise.all([this.revoke(), this.#library.clear(undefined)])
      : this.revoke();
  }

  /** Runs the statement `sql` by calling `perform`, unless it begins or ends the transaction. */
  query(
    sql: string,
    perform: (connection: Connection) => unknown,
    args?: readonly unknown[],
  ): Promise<unknown> {
    if (!this.#library && this.#state === 'unused' && isPartOfBegin(sql)) {
      this.#libraryBegin.push(sql);
      return Promise.resolve(resultOf('BEGIN'));
    }
    const ending = endingIn(sql);
    if (ending) return this.#endUnlessRefused(ending);
    const refusal = this.#refusalOf(undefined);
    if (refusal) return Promise.reject(refusal);
    this.#host.noteStatement(sql);
    if (this.#isReady) return this.#run(sql, perform);
    return new Promise((resolve, fail) =>
      this.#wait({ use: (_connection, send) => resolve(this.#run(sql, send ?? perform)), fail, args }),
    );
  }

  execute(sql: string, values: unknown[]): Promise<unknown> {
    return this.query(sql, (connection) => this.#connector.execute(connection, sql, values));
  }

  /** Starts a cursor or a COPY. Call the returned function when it has left the connection. */
  openCursor(sql: string, waiter: Waiter<Connection>): () => void {
    const refusal = this.#refusalOf(undefined);
    if (refusal) throw refusal;
    this.#host.noteStatement(sql);
    const closed = this.#host.noteCursor();
    const start = (): void => void this.#inTurn((connection) => waiter.use(connection)).catch(waiter.fail);
    if (this.#isReady) start();
    else this.#wait({ use: start, fail: waiter.fail });
    return closed;
  }

  /** Refuses all further statements, and gives the connection back. */
  revoke(): unknown {
    this.#isRevoked = true;
    return this.#release();
  }

  #refusalOf(ending: Ending | undefined): Error | undefined {
    if (ending === 'rollback' && !this.#isRevoked) return undefined;
    if (this.#sent === 'rollback') return rolledBackError();
    if (this.isEnding) return overError();
    return ending === 'commit' && !this.#mayCommit ? byHandError() : undefined;
  }

  get #isReady(): boolean {
    return (
      this.#state === 'ready' ||
      (this.#state === 'connecting' && !!this.#connection && this.#host.isInOnBegin)
    );
  }

  #wait(waiter: Waiter<Connection>): void {
    if (this.#state === 'failed') return waiter.fail(this.#host.whyNotBegun());
    this.#waiters.push(waiter);
    if (this.#state === 'unused') void this.#connect();
  }

  /** Runs one of the application's statements. */
  #run(sql: string, perform: (connection: Connection) => unknown): Promise<unknown> {
    const run = this.#session?.run;
    return this.#inTurn(run ? (connection) => run(() => perform(connection), sql) : perform, this.#host);
  }

  /** Calls `send` once the statements before it have ended, and tells `host` how this one did. */
  #inTurn<T>(send: (connection: Connection) => T, host?: DriverHost): Promise<Awaited<T>> {
    const sendIfHeld = async (): Promise<Awaited<T>> => {
      try {
        if (!this.#connection) throw this.#sent === 'rollback' ? rolledBackError() : overError();
        const result = await send(this.#connection);
        host?.noteResult();
        return result;
      } catch (error) {
        host?.noteResult(error);
        throw error;
      } finally {
        this.#inFlight--;
      }
    };
    const last = this.#lastTurn as Promise<unknown>;
    return (this.#lastTurn = this.#inFlight++ === 0 ? sendIfHeld() : last.then(sendIfHeld, sendIfHeld));
  }

  async #connect(): Promise<void> {
    const [host, connector] = [this.#host, this.#connector];
    const giveBack = (unused: Connection): unknown => outsideRequests(() => connector.release(unused, true));
    this.#state = 'connecting';
    try {
      const connection = await host.connect(() => outsideRequests(() => connector.acquire()), giveBack);
      if (this.isEnding) return void (await giveBack(connection));
      this.#connection = connection;
      host.disconnectBy(() => this.#disconnect());
      (connection as Partial<EventEmitter>).on?.('error', this.#noteLoss);
      for (const action of this.#setUp) action(connection);
      const send: Send = (sql) =>
        this.#connection ? connector.execute(connection, sql) : Promise.reject(overError());
      const terms = host.termsWhile(() => !this.isEnding);
      const session = (this.#session = connector.dialect.open(send, terms, connection as object));
      await (this.#beginning = this.#beginEarly(connection, session) ?? session.begin(this.#libraryBegin));
      this.#beginning = undefined;
      const onBegin = this.#sent ? undefined : host.runOnBegin();
      if (onBegin) await onBegin;
      this.#state = 'ready';
      for (const waiter of this.#waiters.splice(0)) waiter.use(connection);
    } catch (error) {
      this.#failToBegin(error);
    }
  }

  /** Has the first statement carry the begin, if it can. That saves a round trip. */
  #beginEarly(connection: Connection, session: Session): Promise<void> | undefined {
    const [{ earlyBegin }, [first]] = [this.#connector, this.#waiters];
    const sql = !this.#host.hasOnBegin && session.soleBegin?.(this.#libraryBegin);
    const args = first?.args;
    if (!sql || !args || !earlyBegin?.fits(connection, args)) return undefined;
    this.#waiters.shift();
    return new Promise((done, reject) => {
      const fail = (error: unknown): Error => {
        reject(error);
        this.#failToBegin(error);
        return this.#sent ? rolledBackError() : this.#host.whyNotBegun();
      };
      first.use(connection, () => earlyBegin.send(connection, args, { sql, done, fail }));
    });
  }

  #failToBegin(error: unknown): void {
    this.#state = 'failed';
    if (!this.#sent) this.#host.failToBegin(error);
    this.#failWaiters(() => this.#host.whyNotBegun());
  }

  /** This also keeps the error from ending the process. The statements in flight reject with it anyway. */
  readonly #noteLoss = (error: unknown): void => void (this.#loss ??= error);

  #endUnlessRefused(ending: Ending): Promise<unknown> {
    const refusal = this.#refusalOf(ending);
    return refusal ? Promise.reject(refusal) : this.#end(ending);
  }

  async #end(ending: Ending): Promise<unknown> {
    const session = this.#connection && this.#session;
    // A request that only reads may have caught the failure and answered without the database.
    if (ending === 'commit' && this.#state === 'failed' && this.#host.write) throw this.#host.whyNotBegun();
    this.#sent = ending;
    this.#failWaiters(rolledBackError);
    if (this.#beginning || this.#inFlight > 0) await Promise.allSettled([this.#beginning, this.#lastTurn]);
    if (!session) {
      this.#outcome ??= ending;
      this.#host.release();
    } else if (this.#state === 'failed' && !this.#outcome) {
      await session.end('rollback').then(undefined, () => this.#release());
      this.#outcome = ending;
    } else if (!this.#outcome) {
      const earlierLoss = this.#loss;
      try {
        const outcome = await (this.#ending ??= session.end(ending));
        this.#outcome ??= outcome;
      } catch (error) {
        this.#ending = undefined;
        if (ending === 'commit' && (this.#loss || isConnectionLoss(error)))
          this.#commitFailure = lostCommitError(earlierLoss ?? error, !earlierLoss);
        throw error;
      }
    }
    if (this.#outcome !== ending) throw (this.#commitFailure = failedStatementError());
    return resultOf(ending.toUpperCase());
  }

  /** The database rolls back the transaction of a connection that closes. */
  #disconnect(): void {
    if (this.#outcome) return;
    this.#sent = 'rollback';
    this.#failWaiters(rolledBackError);
    void reporting('closing a connection failed', () => this.#release());
    this.#outcome = 'rollback';
  }

  #release(): unknown {
    const connection = this.#connection;
    const isSound = this.#outcome !== undefined;
    this.#connection = undefined;
    if (isSound) (connection as Partial<EventEmitter> | undefined)?.off?.('error', this.#noteLoss);
    this.#failWaiters(overError);
    try {
      // The pool may open a connection here, for a request that is waiting.
      return connection && outsideRequests(() => this.#connector.release(connection, isSound));
    } finally {
      this.#host.release();
    }
  }

  #failWaiters(makeError: () => Error): void {
    if (this.#waiters.length > 0) for (const waiter of this.#waiters.splice(0)) waiter.fail(makeError());
  }
}

/** Returns what node-postgres would for a statement without rows. Kysely reads the same shape. */
function resultOf(command: string): object {
  return { command, rowCount: null, oid: null, rows: [], fields: [] };
}
