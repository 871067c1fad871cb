import type { EventEmitter } from 'node:events';
import { PecanError } from '../../core/errors.js';
import type { Driver } from '../driver.js';
import { ignoreErrors } from './broken-connections.js';
import { clientDriver, type AnyClientKind } from './client-driver.js';
import { mysqlClients } from './mysql-client.js';
import { pgClients } from './pg-client.js';
import { refusal } from './refusal.js';

interface Transaction {
  sequelize: Sequelize;
  commit(): Promise<void>;
  rollback(): Promise<void>;
  finished?: string;
}

interface ConnectionManager {
  /** The package that it connects through. */
  lib?: { Client: new (config: unknown) => EventEmitter };
  getConnection(): Promise<object> | object;
  releaseConnection(connection: object): unknown;
  destroyConnection(connection: object): unknown;
}

interface Sequelize {
  connectionManager: ConnectionManager & { config?: { pool?: { max?: number; acquire?: number } } };
  getDialect?(): string;
  transaction(): Promise<Transaction>;
}

const CLIENTS: Record<string, AnyClientKind | undefined> = {
  postgres: pgClients(),
  mysql: mysqlClients(),
};

export function sequelizeDriver(given: unknown): Driver<unknown> {
  const sequelize = Object(given) as Sequelize;
  // Sequelize 7 keeps its connection manager elsewhere, and its getter throws.
  if (!Object.hasOwn(sequelize, 'connectionManager')) throw refusal('sequelize', 'a Sequelize of version 6');
  const kind = CLIENTS[String(sequelize.getDialect?.())];
  if (!kind)
    throw refusal(
      'sequelize',
      "a Sequelize whose dialect is 'postgres' or 'mysql'",
      "For MariaDB use 'mysql', with mysql2. On SQLite its requests would lock each other out.",
    );
  const manager = sequelize.connectionManager;
  if (kind === CLIENTS.postgres) guardNewClients(manager);
  return clientDriver<object>(kind, {
    pool: () => ({
      identity: manager,
      size: manager.config?.pool?.max,
      timeout: manager.config?.pool?.acquire,
    }),
    acquire: async () => manager.getConnection(),
    release: (client, isSound) =>
      isSound ? manager.releaseConnection(client) : manager.destroyConnection(client),
    async begin(client, revoke) {
      // The transaction is begun on a copy whose pool is the guarded client. The connection is released when
      // Sequelize would release it, before its own `afterCommit` callbacks, and destroyed only by the guard.
      const value: ConnectionManager = {
        getConnection: () => client,
        releaseConnection: revoke,
        destroyConnection() {},
      };
      const onClient = Object.create(sequelize, { connectionManager: { value } }) as Sequelize;
      const transaction = await onClient.transaction();
      // Code that uses `transaction.sequelize` outside the transaction must reach the real pool.
      transaction.sequelize = sequelize;
      Object.assign(transaction, { cleanup: revoke, forceCleanup() {} });
      return {
        handle: transaction,
        commit: () => transaction.commit(),
        async rollback() {
          if (transaction.finished) return;
          await transaction.rollback().finally(() => (transaction.finished ??= 'rollback'));
        },
      };
    },
  });
}

/** Sequelize listens for a client's errors only some time after it has connected. */
function guardNewClients(manager: ConnectionManager): void {
  if (!manager.lib) return;
  class Client extends manager.lib.Client {
    constructor(config: unknown) {
      super(config);
      ignoreErrors(this);
    }
  }
  manager.lib = Object.create(manager.lib, { Client: { value: Client } }) as ConnectionManager['lib'];
}

/** Sequelize's models belong to one instance, and take `{ transaction: null }` to mean none. */
export function sequelizeReads(reads: unknown, sequelize: unknown): null {
  if (reads === sequelize) return null;
  throw new PecanError(
    'PECAN_INVALID_OPTION',
    "transactionsFor.sequelize: 'reads' must be the same Sequelize. For a replica, use its 'replication' option.",
  );
}
