import { PecanError } from '../../core/errors.js';
import { warn } from '../../core/warnings.js';
import { TRANSACTIONS, type TransactionsHolder } from '../../transactions/request-retry.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { Backlog, EventStore } from '../backend.js';
import type { WorkerList } from '../events/worker-list.js';
import type { PecanEvent } from '../plugin.js';
import { Poller } from '../waiting.js';
import { backlogIn, eventIn, insertEvents, type BossQueues } from './boss-queues.js';
import { untilOthersHaveRead } from './boss-records.js';
import type { SqlRunner } from './boss.js';

/** Inserts each event into its workers' queues, in the application's own transaction where there is one. */
export class BossOutbox implements EventStore {
  readonly #database: object;
  /** It is read ahead of time, since a read in a serializable transaction would make that conflict with others. */
  #workers = new Map<string, number>();
  #reader: Poller | undefined;
  #hasWarned = false;

  constructor(
    db: unknown,
    readonly queues: BossQueues,
    readonly workerList: WorkerList,
  ) {
    const database = (db as TransactionsHolder | undefined)?.[TRANSACTIONS]?.database;
    if (!database?.driver.isPostgres)
      throw new PecanError(
        'PECAN_INVALID_OPTION',
        "pgBoss: 'db' must be a hook from transactionsFor, on PostgreSQL. For any other, use notifications.publish.",
      );
    this.#database = database;
  }

  join(open: Transaction<unknown>[]): Transaction<unknown> | undefined {
    const real = open.filter(({ isStub }) => !isStub);
    const own = real.find(({ database }) => database === this.#database);
    if (own || this.#hasWarned || !real.some(({ database }) => database.driver.isPostgres)) return own;
    this.#hasWarned = true;
    warn({
      code: 'PECAN_NO_EFFECT',
      message:
        "An event's transaction is not that of pgBoss's 'db', so a crash after the commit can lose the event. Give pgBoss the hook that the writes go through.",
    });
    return undefined;
  }

  async publish(events: PecanEvent[], transaction?: Transaction<unknown>): Promise<void> {
    const db: SqlRunner | undefined = transaction && {
      executeSql: (sql, values) => transaction.execute(sql, values).then(() => ({ rows: [] })),
    };
    const { boss } = this.queues;
    const workers = this.#workers;
    this.workerList.reportAbsences(workers);
    if (workers.size === 0) await insertEvents(boss, await this.#unclaimed(), events, db);
    for (const name of workers.keys()) {
      const wanted = events.filter((event) => this.workerList.wants(name, event));
      if (wanted.length > 0) await insertEvents(boss, await this.queues.queueOf(name), wanted, db);
    }
  }

  async start(): Promise<void> {
    if (this.#reader) return;
    await this.#unclaimed();
    for (const name of this.workerList.enabled) await this.queues.prepare(name);
    const read = async (): Promise<void> => {
      const workers = await this.workerList.read();
      for (const name of workers.keys()) await this.queues.queueOf(name);
      this.#workers = workers;
    };
    await read();
    this.#reader = new Poller(read, this.queues.boss.onError);
  }

  /** Waits until the other processes know this one's workers, and hands on what was published while there were none. */
  async admitWorkers(): Promise<void> {
    if (this.workerList.enabled.length === 0) return;
    const { boss } = this.queues;
    await untilOthersHaveRead();
    await boss.work(await this.#unclaimed(), 1, (job) => this.publish([eventIn(job)]));
  }

  async backlogsOf(): Promise<Backlog[]> {
    return [await backlogIn(this.queues.boss, await this.#unclaimed())];
  }

  async stop(): Promise<void> {
    await this.#reader?.stop();
  }

  #unclaimed(): Promise<string> {
    return this.queues.boss.queue('unclaimed', '', { retryLimit: 2 ** 31 - 1, retryDelay: 5 });
  }
}
