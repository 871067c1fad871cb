// A library runs its transaction on a `LazyConnection`, which stands between it and a pooled connection. It takes that
// connection only at the first statement. It has the dialect begin and end the transaction in the library's place, and
// refuses the statements that most libraries would still send afterwards.
//
//   unused ─▶ connecting ─▶ ready      Statements wait while it connects, sends its begin and runs `onBegin`.
//                 └───────▶ failed     Every statement then fails with the reason.
import { report, reporting } from '../../core/report.js';
import type { Dialect, Ending, Send, Session } from '../dialects/dialect.js';
import type { DriverHost } from '../driver-host.js';
import type { Begun } from '../driver.js';
import { byHandError, overError, rolledBackError } from '../errors.js';
import { outsideRequests } from '../own-scope.js';
import { endingIn, isPartOfBegin } from './statements.js';

/** How an adapter reaches its library's pool. */
export interface Connector<Connection> {
  dialect: Dialect;
  acquire(): PromiseLike<Connection>;
  /** Gives the connection back, or closes it unless it is sound. */
  release(connection: Connection, isSound: boolean): unknown;
  /** Runs one of the dialect's statements. */
  execute(connection: Connection, sql: string): ReturnType<Send>;
}

interface Waiter<Connection> {
  use(connection: Connection): void;
  fail(error: unknown): void;
}

/** One transaction's use of a connection. */
export class LazyConnection<Connection> {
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
  #isLibraryBeginning = true;
  #mayCommit = false;
  #sent: Ending | undefined;
  /** A second rollback shares this, since an ending may take several statements. */
  #ending: Promise<Ending> | undefined;
  /** The ending that the database has confirmed. Until it is set, the connection must not be reused. */
  #outcome: Ending | undefined;
  #isRevoked = false;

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

  /** Has the library begin its transaction, and returns that with the guards around its end. */
  async begin<Handle>(beginLibrary: () => Promise<Begun<Handle>>): Promise<Begun<Handle>> {
    let begun: Begun<Handle>;
    try {
      begun = await beginLibrary();
    } catch (error) {
      await this.revoke();
      throw error;
    }
    this.#isLibraryBeginning = false;
    return {
      handle: begun.handle,
      commit: async () => {
        // The library would refuse the statements of `onBegin` once its commit has begun.
        if (this.#state === 'connecting')
          await new Promise((done) => this.#waiters.push({ use: done, fail: done }));
        this.#mayCommit = true;
        try {
          await begun.commit();
        } catch (error) {
          if (this.#outcome !== 'commit') throw error;
          report("a library's own action failed after the commit", error);
        }
        // If a savepoint is still open, a library's commit ends only the savepoint.
        if (this.#outcome !== 'commit') throw new Error('The library did not commit the transaction.');
      },
      rollback: async () => {
        try {
          await begun.rollback();
        } catch (error) {
          // A library may try only a savepoint, which a deadlock has taken away. The real rollback is still to come.
          if (this.#sent === 'rollback' || this.#isRevoked) throw error;
        }
        if (!this.#outcome && !this.#isRevoked) await this.#end('rollback');
      },
      disconnect: () => this.#disconnect(),
      clear: () => (begun.clear ? Promise.all([this.revoke(), begun.clear(undefined)]) : this.revoke()),
    };
  }

  /** Runs the statement `sql` by calling `perform`, unless it begins or ends the transaction. */
  query(sql: string, perform: (connection: Connection) => unknown): Promise<unknown> {
    if (this.#isLibraryBeginning && this.#state === 'unused' && isPartOfBegin(sql)) {
      this.#libraryBegin.push(sql);
      return Promise.resolve(resultOf('BEGIN'));
    }
    const ending = endingIn(sql);
    const refusal = this.#refusalOf(ending);
    if (refusal) return Promise.reject(refusal);
    if (ending) return this.#end(ending);
    this.#host.noteStatement(sql);
    const send = (connection: Connection): unknown =>
      this.#session?.run
        ? this.#session.run(() => this.#ifStillHeld(() => perform(connection)), sql)
        : perform(connection);
    return new Promise((resolve, fail) =>
      this.#whenReady({ use: (connection) => resolve(send(connection)), fail }),
    );
  }

  /** Starts a cursor or a COPY. Call the returned function when it has left the connection. */
  openCursor(sql: string, waiter: Waiter<Connection>): () => void {
    const refusal = this.#refusalOf(undefined);
    if (refusal) throw refusal;
    this.#host.noteStatement(sql);
    const closed = this.#host.noteCursor();
    this.#whenReady(waiter);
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

  #ifStillHeld<T>(send: () => T): T | Promise<never> {
    return this.#connection ? send() : Promise.reject(overError());
  }

  #whenReady(waiter: Waiter<Connection>): void {
    const connection = this.#connection;
    if (this.#state === 'failed') return waiter.fail(this.#host.whyNotBegun());
    if (connection && (this.#state === 'ready' || this.#host.isInOnBegin)) return serve(waiter, connection);
    this.#waiters.push(waiter);
    if (this.#state === 'unused') void this.#connect();
  }

  async #connect(): Promise<void> {
    const [host, connector] = [this.#host, this.#connector];
    const giveBack = (unused: Connection): unknown => outsideRequests(() => connector.release(unused, true));
    this.#state = 'connecting';
    try {
      const connection = await host.connect(() => outsideRequests(() => connector.acquire()), giveBack);
      if (this.isEnding) return void (await giveBack(connection));
      this.#connection = connection;
      for (const action of this.#setUp) action(connection);
      const send: Send = (sql) => this.#ifStillHeld(() => connector.execute(connection, sql));
      this.#session = connector.dialect.open(
        send,
        host.termsWhile(() => !this.isEnding),
      );
      await (this.#beginning = this.#session.begin(this.#libraryBegin));
      this.#beginning = undefined;
      const onBegin = this.#sent ? undefined : host.runOnBegin();
      if (onBegin) await onBegin;
      this.#state = 'ready';
      for (const waiter of this.#waiters.splice(0)) serve(waiter, connection);
    } catch (error) {
      this.#state = 'failed';
      if (!this.#sent) host.failToBegin(error);
      this.#failWaiters(() => host.whyNotBegun());
    }
  }

  async #end(ending: Ending): Promise<unknown> {
    const session = this.#connection && this.#session;
    // A request that only reads may have caught the failure and answered without the database.
    if (ending === 'commit' && this.#state === 'failed' && this.#host.write) throw this.#host.whyNotBegun();
    this.#sent = ending;
    this.#failWaiters(rolledBackError);
    if (this.#beginning) await Promise.allSettled([this.#beginning]);
    if (!session) {
      this.#outcome ??= ending;
      this.#host.release();
    } else if (this.#state === 'failed' && !this.#outcome) {
      await session.end('rollback').catch(() => this.#release());
      this.#outcome = ending;
    } else if (!this.#outcome) {
      const outcome = await (this.#ending ??= session.end(ending).finally(() => (this.#ending = undefined)));
      this.#outcome ??= outcome;
    }
    if (this.#outcome !== ending)
      throw new Error('The transaction was rolled back, since a statement in it had failed.');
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

function serve<Connection>(waiter: Waiter<Connection>, connection: Connection): void {
  try {
    waiter.use(connection);
  } catch (error) {
    waiter.fail(error);
  }
}

/** Returns what node-postgres would for a statement without rows. Kysely reads the same shape. */
function resultOf(command: string): object {
  return { command, rowCount: null, oid: null, rows: [], fields: [] };
}
