// Guards a connection of node:sqlite or better-sqlite3, and its statements, for the length of one transaction.
import type { Send } from '../dialects/dialect.js';
import { lostError, refuseIfIgnored } from '../dialects/sqlite.js';
import type { DriverHost } from '../driver.js';
import { byHandError, noTransaction } from '../errors.js';
import { refuseCall } from './refusal.js';
import { endingIn } from './statements.js';

/** The part of a connection that the adapters use. The two packages have their own names for one flag. */
export interface SqliteConnection {
  isTransaction?: boolean;
  inTransaction?: boolean;
  prepare(sql: string): {
    reader?: boolean;
    safeIntegers?(isOn: boolean): unknown;
    all(...values: unknown[]): unknown[];
    run(...values: unknown[]): unknown;
  };
}

const EXECUTING = new Set<unknown>(['exec', 'run', 'get', 'all', 'iterate']);
const ITERATOR = Object.getPrototypeOf(Object.getPrototypeOf([].values())) as object;

export function isSqliteConnection(value: unknown): value is SqliteConnection {
  const { prepare, isTransaction, inTransaction } = Object(value) as Partial<SqliteConnection>;
  return typeof prepare === 'function' && typeof (isTransaction ?? inTransaction) === 'boolean';
}

export async function runStatement(
  connection: SqliteConnection,
  sql: string,
): Promise<Awaited<ReturnType<Send>>> {
  const statement = connection.prepare(sql);
  // better-sqlite3 refuses to give the rows of a statement that has none.
  return statement.reader === false ? (statement.run(), {}) : { rows: statement.all() };
}

/** One transaction's view of a connection. */
export class SqliteGuard {
  readonly handle: object;
  readonly #connection: SqliteConnection;
  readonly #host: DriverHost;
  readonly #closeIterators = new Set<() => unknown>();
  #refusal: (() => Error) | undefined;

  constructor(connection: SqliteConnection, host: DriverHost) {
    this.#connection = connection;
    this.#host = host;
    this.handle = this.#guard(connection, undefined);
  }

  /** From now on, each use throws what `refusal` makes. */
  close(refusal: () => Error): void {
    this.#refusal = refusal;
    for (const close of this.#closeIterators) close();
  }

  #check(): void {
    if (this.#refusal) throw this.#refusal();
    if (!(this.#connection.isTransaction ?? this.#connection.inTransaction)) throw lostError();
  }

  #admit(method: string | symbol, text: string): void {
    // It would report success, and write no file.
    if (method === 'backup' && this.#host.write)
      throw noTransaction('A write transaction cannot be backed up. Use a connection of your own.');
    if (method === 'pragma') refuseIfIgnored(`pragma ${text}`);
    if (!EXECUTING.has(method)) return;
    if (endingIn(text)) throw byHandError();
    refuseIfIgnored(text);
    this.#host.noteStatement(text);
  }

  /** `target` is the connection, or something that it has made, such as the statement `sql`. */
  #guard(target: object, sql: string | undefined): object {
    // A proxy of the target itself could not replace its frozen fields, such as a statement's `database`.
    const proxy: object = new Proxy(Object.create(Object.getPrototypeOf(target) as object) as object, {
      get: (_empty, name) => {
        const value: unknown = Reflect.get(target, name);
        if (value === this.#connection) return this.handle;
        if (typeof value !== 'function' || name === 'constructor') return value;
        if (target === this.#connection && (name === 'close' || name === Symbol.dispose))
          return refuseCall('close');
        return (...args: unknown[]) => {
          const text = sql ?? String(args[0]);
          this.#check();
          this.#admit(name, text);
          const result = Reflect.apply(value, target, args) as object;
          if (name === 'prepare') return this.#guard(result, text);
          if (name === 'createTagStore') return this.#guard(result, undefined);
          if (name === 'iterate') return this.#guardIterator(result as Iterator<unknown>);
          return result === target ? proxy : result;
        };
      },
    });
    return proxy;
  }

  #guardIterator(rows: Iterator<unknown>): object {
    const leave = this.#host.noteCursor();
    const close = (): IteratorResult<unknown> => {
      if (this.#closeIterators.delete(close)) rows.return?.();
      leave();
      return { done: true, value: undefined };
    };
    const next = (): IteratorResult<unknown> => {
      let step: IteratorResult<unknown> | undefined;
      try {
        this.#check();
        return (step = rows.next());
      } finally {
        if (!step || step.done) close();
      }
    };
    this.#closeIterators.add(close);
    return Object.assign(Object.create(ITERATOR) as object, { next, return: close });
  }
}
