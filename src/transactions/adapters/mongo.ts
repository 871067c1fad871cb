import { PecanError } from '../../core/errors.js';
import { within } from '../../core/within.js';
import type { Driver } from '../driver.js';
import { checkServer, isChecked, type Session } from './mongo-commands.js';
import { MongoTransaction } from './mongo-transaction.js';
import { TRIED_AT } from './mongoose-models.js';
import { refusal } from './refusal.js';

const INDEX_WAIT_MS = 5000;

interface Client {
  startSession(): Session | Promise<Session>;
}

interface Connection extends Client {
  models: Record<string, { init(): Promise<unknown> }>;
}

export function mongodbDriver(client: unknown): Driver<Session> {
  if (!('startSession' in Object(client) && 'withSession' in Object(client)) || 'base' in Object(client))
    throw refusal('mongodb', 'a MongoClient', 'For Mongoose, use transactionsFor.mongoose.');
  return driverOf('mongodb', client as Client, () => undefined);
}

export function mongooseDriver(db: unknown): Driver<Session> {
  if (!('startSession' in Object(db) && 'base' in Object(db)))
    throw refusal('mongoose', 'a connection', 'Give it mongoose.connection.');
  const connection = db as Connection;
  // A write in a transaction fails while its collection or an index is being made, as they are at start-up.
  const waitForIndexes = (): Promise<unknown> =>
    within(INDEX_WAIT_MS, Promise.allSettled(Object.values(connection.models).map((model) => model.init())));
  return driverOf('mongoose', connection, waitForIndexes);
}

function driverOf(name: 'mongodb' | 'mongoose', client: Client, prepare: () => unknown): Driver<Session> {
  function refuseIsolation(): never {
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      "MongoDB has no 'isolation'. Each transaction reads one snapshot, and conflicts only over what it writes.",
    );
  }
  return {
    isLazy: false,
    isAdapter: true,
    hasReadOnly: false,
    async begin(host) {
      if (host.isolation) refuseIsolation();
      const session = await client.startSession();
      try {
        if (!isChecked(session)) {
          await prepare();
          await checkServer(name, session);
        }
        if (host.isTry) Object.assign(session, { [TRIED_AT]: performance.now() });
        const transaction = new MongoTransaction(session, host, name === 'mongoose');
        return Object.assign(transaction, { isolate: refuseIsolation });
      } catch (error) {
        await session.endSession();
        throw error;
      }
    },
  };
}
