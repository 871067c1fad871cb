// Joins a library, such as Knex, to the kind of client that it uses, such as node-postgres's or mysql2's.
import type { Awaitable } from '../../core/steps.js';
import type { Driver } from '../driver.js';
import { LazyConnection, type Connector, type InLibrary } from './lazy-connection.js';

/** The clients of one low-level package. */
export interface ClientKind<Client> extends Pick<Connector<Client>, 'dialect' | 'execute' | 'earlyBegin'> {
  /** Makes `lazy` look like such a client. */
  standIn(lazy: LazyConnection<Client>): object;
  /** Closes a client that is not sound, where its pool would not do that in time. */
  close?(client: Client): Promise<unknown>;
}

/** For a library that supports several, and lends clients of the one that it was configured with. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Only the configuration ties the client to its kind.
export type AnyClientKind = ClientKind<any>;

/** How a library lends its clients, and begins a transaction on one. */
export interface Library<Client> extends Pick<Connector<Client>, 'acquire' | 'release'> {
  pool: Driver<unknown>['pool'];
  /** `revoke` gives the connection back early. */
  begin(standIn: object, revoke: () => unknown): Awaitable<InLibrary>;
}

export function clientDriver<Client>(kind: ClientKind<Client>, library: Library<Client>): Driver<unknown> {
  const connector: Connector<Client> = {
    dialect: kind.dialect,
    execute: kind.execute,
    earlyBegin: kind.earlyBegin,
    acquire: library.acquire,
    release: (client, isSound) =>
      !isSound && kind.close
        ? kind.close(client).finally(() => library.release(client, false))
        : library.release(client, isSound),
  };
  return lazyDriver(connector, library.pool, (lazy) =>
    library.begin(kind.standIn(lazy), () => lazy.revoke()),
  );
}

export function lazyDriver<Connection>(
  connector: Connector<Connection>,
  pool: Driver<unknown>['pool'],
  beginLibrary: (lazy: LazyConnection<Connection>) => Awaitable<InLibrary>,
): Driver<unknown> {
  return {
    isLazy: true,
    isAdapter: true,
    hasReadOnly: true,
    isPostgres: connector.dialect.isPostgres,
    pool,
    begin(host) {
      const lazy = new LazyConnection(host, connector);
      return lazy.begin(beginLibrary(lazy));
    },
  };
}

/** For a handle that is the stand-in itself. The lazy connection ends the transaction. */
export function beginBare(handle: object): InLibrary {
  return { handle };
}
