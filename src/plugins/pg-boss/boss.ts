// The application's pg-boss instance, and what the back end's parts share of it.
import { PecanError } from '../../core/errors.js';
import { storedName } from '../formats.js';
import { Poller, throttledReporter } from '../waiting.js';

/** One of pg-boss's jobs. Its `data` is one of our records. */
export interface Job {
  id: string;
  data: unknown;
  state: string;
  retryCount: number;
  retryLimit: number;
  /** In a dead-letter queue, the last attempt's error. */
  sourceOutput?: { message?: string; value?: { message?: string } } | null;
}

/** How pg-boss sends a statement. */
export interface SqlRunner {
  executeSql(sql: string, values: unknown[]): Promise<{ rows: unknown[] }>;
}

/** The part of pg-boss 12 that is used. */
export interface PgBoss {
  start(): Promise<unknown>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  listenerCount(event: 'error'): number;
  getDb(): SqlRunner;
  createQueue(queue: string, options: object): Promise<void>;
  updateQueue(queue: string, options: object): Promise<void>;
  send(queue: string, data: object): Promise<string | null>;
  insert(queue: string, jobs: object[], options?: { db: SqlRunner }): Promise<unknown>;
  update(queue: string, data: undefined, options: object): Promise<unknown>;
  upsert(queue: string, data: object, options: object): Promise<unknown>;
  findJobs(queue: string, options?: object): Promise<Job[]>;
  fail(queue: string, job: Job, output: object): Promise<unknown>;
  deleteJob(queue: string, id: string): Promise<unknown>;
  redrive(queue: string, options: object): Promise<number>;
  work(queue: string, options: object, handle: (jobs: Job[]) => Promise<void>): Promise<string>;
  offWork(queue: string, options: object): Promise<void>;
  notifyWorker(id: string): void;
}

/** pg-boss would otherwise delete a job after 14 days, and take it from its worker after 15 minutes. */
const LASTING = {
  retentionSeconds: 2 ** 31 - 1,
  expireInSeconds: 14 * 86_400,
  heartbeatSeconds: 10,
  deleteAfterSeconds: 1,
};

/** One loop of `boss.work`, which has one job at a time. */
interface Loop {
  queue: string;
  id: string;
  isBusy: boolean;
}

/** Makes queues, and keeps their loops awake. */
export class Boss {
  readonly onError = throttledReporter('pg-boss failed');
  isDrained = false;
  readonly #created = new Map<string, Promise<void>>();
  readonly #loops: Loop[] = [];
  readonly #starting: Promise<unknown>[] = [];
  #waker: Poller | undefined;

  private constructor(readonly client: PgBoss) {}

  static async open(given: unknown): Promise<Boss> {
    if (typeof (given as Partial<PgBoss> | undefined)?.upsert !== 'function')
      throw new PecanError(
        'PECAN_INVALID_OPTION',
        "pgBoss: 'boss' must be a PgBoss of version 12.40 or later.",
      );
    const boss = new Boss(given as PgBoss);
    // An error that nobody listens for would end the process when PostgreSQL restarts.
    if (boss.client.listenerCount('error') === 0)
      boss.client.on('error', (error) => boss.onError(withoutClient(error)));
    await boss.client.start();
    return boss;
  }

  /** Creates the queue unless it is there, and returns its name. pg-boss allows no `%` in that. */
  async queue(kind: string, plugin = '', options: object = {}): Promise<string> {
    const queue = `pecan/${kind}${plugin && '/'}${storedName(plugin).replaceAll('%', '.')}`;
    if (!this.#created.has(queue))
      this.#created.set(queue, this.client.createQueue(queue, { ...LASTING, ...options }));
    await this.#created.get(queue)?.catch((error: unknown) => {
      this.#created.delete(queue);
      throw error;
    });
    return queue;
  }

  /** pg-boss pauses for at least half a second after each job, and after finding none. So the loops are woken. */
  work(queue: string, concurrency: number, handle: (job: Job) => Promise<void>): Promise<unknown> {
    if (this.isDrained) return Promise.resolve();
    const startLoop = async (): Promise<void> => {
      const loop = { queue, id: '', isBusy: false };
      const options = { includeMetadata: true, pollingIntervalSeconds: 30 };
      loop.id = await this.client.work(queue, options, async ([job]) => {
        loop.isBusy = true;
        this.wake(queue);
        await handle(job as Job).finally(() => {
          loop.isBusy = false;
          this.client.notifyWorker(loop.id);
        });
      });
      this.#loops.push(loop);
    };
    this.#waker ??= new Poller(async () => this.#wakeAll(), this.onError);
    const starting = Promise.all(Array.from({ length: concurrency }, startLoop));
    this.#starting.push(starting);
    return starting;
  }

  wake(queue: string): void {
    const idle = this.#loops.find((loop) => loop.queue === queue && !loop.isBusy);
    if (idle) this.client.notifyWorker(idle.id);
  }

  async drain(): Promise<void> {
    this.isDrained = true;
    await Promise.allSettled([...this.#starting, this.#waker?.stop()]);
    await Promise.all(this.#loops.map(({ queue, id }) => this.client.offWork(queue, { id, wait: true })));
  }

  #wakeAll(): void {
    for (const queue of new Set(this.#loops.map((loop) => loop.queue))) this.wake(queue);
  }
}

/** pg puts its whole client in the error of an idle connection, which would fill the log. */
function withoutClient(error: unknown): unknown {
  Reflect.deleteProperty(Object(error) as object, 'client');
  return error;
}
