// SQLite has one writer at a time. Writes take turns on one connection, and each read has a connection to itself.
// better-sqlite3's `transaction` is a savepoint, and cannot span an `await`. Catch its error inside a `run`, not
// around the `run`.
// With only one connection, a stream of rows blocks all requests until its client has read it. A `run` between its
// rows is refused.
import { sqlite } from '../dialects/sqlite.js';
import type { Begun, Driver, DriverHost } from '../driver.js';
import { overError, rolledBackError } from '../errors.js';
import { refusal } from './refusal.js';
import { isSqliteConnection, runStatement, SqliteGuard, type SqliteConnection } from './sqlite-handle.js';
import { warnIfOld } from './versions.js';

const MOST_IDLE_READERS = 32;

type Connection = SqliteConnection & { close(): void };

interface Loan {
  connection: Connection;
  giveBack(isSound: boolean): void;
}

class Connections {
  /** Each connection to `:memory:` has a database of its own, so there reads must use the writer's. */
  readonly isInMemory: boolean;
  readonly #open: () => unknown;
  readonly #readers: Connection[] = [];
  #writer: Connection | undefined;
  #lastTurn: Promise<void> = Promise.resolve();

  constructor(open: () => unknown) {
    this.#open = open;
    this.#writer = this.#connect();
    if ('inTransaction' in this.#writer) warnIfOld('better-sqlite3');
    const [main] = this.#writer.prepare('pragma database_list').all() as [{ file: string }];
    this.isInMemory = main.file === '';
    const second = this.#connect();
    if (second === this.#writer)
      throw refusal(
        'sqlite',
        'a new connection from each call',
        "Other code on a shared one would work in a request's transaction.",
      );
    this.#readers.push(second);
  }

  async borrow(write: boolean): Promise<Loan> {
    return write || this.isInMemory ? await this.#borrowWriter() : this.#borrowReader();
  }

  async #borrowWriter(): Promise<Loan> {
    const before = this.#lastTurn;
    let leave = (): void => {};
    this.#lastTurn = new Promise((resolve) => (leave = resolve));
    await before;
    try {
      const connection = (this.#writer ??= this.#connect());
      const giveBack = (isSound: boolean): void => {
        leave();
        if (isSound) return;
        this.#writer = undefined;
        connection.close();
      };
      return { connection, giveBack };
    } catch (error) {
      leave();
      throw error;
    }
  }

  #borrowReader(): Loan {
    const connection = this.#readers.pop() ?? this.#connect();
    const giveBack = (isSound: boolean): unknown =>
      isSound && this.#readers.length < MOST_IDLE_READERS
        ? this.#readers.push(connection)
        : connection.close();
    return { connection, giveBack };
  }

  #connect(): Connection {
    const connection = this.#open();
    if (isSqliteConnection(connection)) return connection as Connection;
    throw refusal('sqlite', 'connections of better-sqlite3, or of node:sqlite from Node 22.16 on');
  }
}

export function sqliteDriver(open: unknown): Driver<unknown> {
  if (typeof open !== 'function')
    throw refusal('sqlite', 'a function that opens a connection', "Write () => new DatabaseSync('app.db').");
  const connections = new Connections(open as () => unknown);
  return {
    // A handle's statements are synchronous, so they cannot wait for a turn.
    isLazy: false,
    isAdapter: true,
    hasReadOnly: true,
    pool: () => ({ identity: connections, exclusive: connections.isInMemory ? 'all' : 'writes' }),
    begin: async (host) => begin(await connections.borrow(host.write), host),
  };
}

export function sqliteReads(): never {
  throw refusal('sqlite', "no 'reads'", 'Its reads have connections of their own already.');
}

async function begin({ connection, giveBack }: Loan, host: DriverHost): Promise<Begun<unknown>> {
  const session = sqlite.open(
    (sql) => runStatement(connection, sql),
    host.termsWhile(() => host.isConnected),
  );
  let hasEnded = false;
  const end = async (ending: 'commit' | 'rollback'): Promise<void> => {
    await session.end(ending);
    hasEnded = true;
  };
  try {
    await session.begin([]);
  } catch (error) {
    await end('rollback').finally(() => giveBack(hasEnded));
    throw error;
  }
  const guard = new SqliteGuard(connection, host);
  return {
    handle: guard.handle,
    commit: () => (guard.close(overError), end('commit')),
    rollback: () => (guard.close(rolledBackError), end('rollback')),
    clear: () => giveBack(hasEnded),
  };
}
