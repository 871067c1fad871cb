import { messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Backlog, Queues, Retries } from '../backend.js';
import type { Consumer } from '../events/consumer.js';
import { decodeEvent, eventRecord, textIn, textRecord } from '../formats.js';
import type { PecanEvent } from '../plugin.js';
import type { Boss, Job, SqlRunner } from './boss.js';

const PAGE = 100;

export function eventIn({ id, data }: Job): PecanEvent {
  return decodeEvent(textIn(data, `The job ${id}`), `The job ${id}`).event;
}

export function insertEvents(
  boss: Boss,
  queue: string,
  events: PecanEvent[],
  db?: SqlRunner,
): Promise<unknown> {
  const jobs = events.map((event) => ({
    id: event.id,
    data: textRecord(JSON.stringify(eventRecord({ event }))),
  }));
  // Jobs are fetched by the time at which their transaction began, which would leave those of one in no order.
  const inOrder = "clock_timestamp() + row_number() over () * interval '1 microsecond' as created_on";
  const executeSql: SqlRunner['executeSql'] = (sql, values) =>
    (db ?? boss.client.getDb()).executeSql(sql.replace(/\S+\(\) as created_on/, inOrder), values);
  return boss.client.insert(queue, jobs, { db: { executeSql } });
}

/** pg-boss's own counts may be a minute old, so its search for jobs is counted, without its limit. */
export async function backlogIn({ client }: Boss, queue: string): Promise<Backlog> {
  let backlog: unknown;
  async function executeSql(sql: string, values: unknown[]): Promise<{ rows: unknown[] }> {
    const counting = `select count(*)::int as waiting,
      coalesce(extract(epoch from min("createdOn"))::float8 * 1000, 'infinity') as oldest
      from (${sql}) as jobs where state <= 'active'`;
    [backlog] = (await client.getDb().executeSql(counting, values.with(-1, null))).rows;
    return { rows: [] };
  }
  await client.findJobs(queue, { db: { executeSql } });
  return backlog as Backlog;
}

/** Each worker has a queue, and a dead-letter queue for the events that are out of attempts. */
export class BossQueues implements Queues {
  constructor(
    readonly boss: Boss,
    readonly retries: Retries,
  ) {}

  async queueOf(name: string): Promise<string> {
    return this.boss.queue('events', name, { ...this.#retryOptions, deadLetter: await this.#failedOf(name) });
  }

  /** Makes a worker's queue, and gives it this process's number of attempts. */
  async prepare(name: string): Promise<void> {
    await this.boss.client.updateQueue(await this.queueOf(name), this.#retryOptions);
  }

  async consume(consumer: Consumer): Promise<void> {
    const queue = await this.queueOf(consumer.name);
    await this.boss.work(queue, consumer.concurrency, async (job) => {
      try {
        await consumer.handle(eventIn(job));
      } catch (error) {
        // PostgreSQL cannot store a NUL, or half of a surrogate pair, in JSON.
        const message = messageOf(error).replace(/[\0\p{Surrogate}]/gu, '\ufffd');
        await this.boss.client.fail(queue, job, { message });
        if (job.retryCount >= job.retryLimit) return consumer.reportGivingUp(job.id, error);
        // pg-boss's own waits are whole seconds.
        const startAfter = `${this.retries.backoff * 2 ** Math.min(job.retryCount, 20)} milliseconds`;
        await this.boss.client.update(queue, undefined, { id: job.id, startAfter });
      }
    });
  }

  async status(name: string): Promise<Backlog & { failed: number }> {
    const { waiting: failed } = await backlogIn(this.boss, await this.#failedOf(name));
    return { ...(await backlogIn(this.boss, await this.queueOf(name))), failed };
  }

  async *failed(name: string): AsyncIterable<{ event: PecanEvent; error: string; job: Job }> {
    const queue = await this.#failedOf(name);
    let jobs: Job[] = [];
    do {
      jobs = await this.boss.client.findJobs(queue, { limit: PAGE, after: jobs.at(-1)?.id });
      for (const job of jobs) {
        const error = job.sourceOutput?.message ?? job.sourceOutput?.value?.message ?? '';
        try {
          yield { event: eventIn(job), error, job };
        } catch (cause) {
          report('an event cannot be delivered', cause);
        }
      }
    } while (jobs.length === PAGE);
  }

  async retryFailed(name: string, id?: string): Promise<number> {
    const ids = await this.#failedJobs(name, id);
    return ids.length && this.boss.client.redrive(await this.#failedOf(name), { ids, limit: ids.length });
  }

  async discardFailed(name: string, id: string): Promise<number> {
    const ids = await this.#failedJobs(name, id);
    for (const one of ids) await this.boss.client.deleteJob(await this.#failedOf(name), one);
    return ids.length;
  }

  /** The delay is for the attempt after a crash. */
  get #retryOptions(): object {
    return {
      retryLimit: Math.ceil(this.retries.attempts) - 1,
      retryDelay: Math.ceil(this.retries.backoff / 1000),
    };
  }

  #failedOf(name: string): Promise<string> {
    return this.boss.queue('failed', name);
  }

  /** A job gets a new id each time that it changes its queue, so it is found by its event's. */
  async #failedJobs(name: string, eventId: string | undefined): Promise<string[]> {
    const ids = [];
    for await (const { event, job } of this.failed(name))
      if (eventId === undefined || event.id === eventId) ids.push(job.id);
    return ids;
  }
}
