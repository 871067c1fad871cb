import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from 'bullmq';
import { messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Backend, RelayedQueues, Retries, Windows } from '../backend.js';
import { PROCESS_ENDED } from '../events/consumer.js';
import {
  decodeEvent,
  decodeTick,
  decodeWindow,
  encodeWindow,
  eventRecord,
  storedName,
  tickRecord,
  type StoredEvent,
  type Window,
} from '../formats.js';
import type { Connection } from './connection.js';
import { redisWorkers } from './redis-workers.js';

/** How many failed jobs are fetched at a time. It is small, since each event may be large. */
const PAGE = 20;
/** BullMQ ignores a new job while one with its id waits or runs, so a fixed id keeps runs from overlapping. */
const RUN_ID = 'run';

function redisWindows(redis: Connection, fallback: Windows): Windows {
  const keyOf = (name: string): string => `${redis.prefix}:window:${storedName(name)}`;
  /** What this process last saw, in case Redis loses it. */
  const known = new Map<string, string>();
  async function read(name: string): Promise<Window> {
    const stored = await redis.client.get(keyOf(name));
    const text = stored ?? known.get(name);
    // An application that moves from files to Redis goes on from where its files left off.
    if (text === undefined) return fallback.read(name);
    const window = decodeWindow(text, `The Redis key ${keyOf(name)}`);
    known.set(name, text);
    if (stored === null && (await redis.client.setnx(keyOf(name), text)))
      report(
        `Redis has lost the window of '${name}'`,
        `It goes on from ${new Date(window.end).toISOString()}, the last end that this process knows.`,
      );
    return window;
  }
  // The run that needs the window reports what is wrong with it.
  const remember = (name: string): void => void read(name).catch(() => {});
  redis.client.on('ready', () => [...known.keys()].forEach(remember));
  return {
    read,
    async write(name, window) {
      const text = encodeWindow(window);
      await redis.client.set(keyOf(name), text);
      known.set(name, text);
    },
    serve(name, run) {
      const queueName = `cron-${storedName(name)}`;
      const queue = redis.queue(queueName);
      redis.work(queueName, 1, async (job) => {
        try {
          await run(decodeTick(job.data, `A tick in the queue ${queueName}`));
        } catch (error) {
          report(`a tick of the cron plugin '${name}' was skipped`, error);
        }
      });
      remember(name);
      let isRequesting = false;
      // Every replica requests a run at every tick, so no schedule is stored that could outlive its plugin.
      return async (tick) => {
        if (isRequesting) return;
        isRequesting = true;
        try {
          await queue.add(name, tickRecord(tick), {
            jobId: RUN_ID,
            removeOnComplete: true,
            removeOnFail: true,
          });
          while (((await queue.getJob(RUN_ID))?.data as { tick: number } | undefined)?.tick === tick)
            await sleep(100);
        } finally {
          isRequesting = false;
          remember(name);
        }
      };
    },
  };
}

function jobIdOf(eventId: string): string {
  return `event-${eventId}`;
}

function redisQueues(redis: Connection, { attempts, backoff }: Retries): RelayedQueues {
  const queueName = (name: string): string => `events-${storedName(name)}`;
  const options = { attempts, backoff: { type: 'exponential', delay: backoff }, removeOnComplete: true };

  async function findFailed(name: string, id: string): Promise<Job[]> {
    const job = await redis.queue(queueName(name)).getJob(jobIdOf(id));
    return job && (await job.isFailed()) ? [job] : [];
  }

  async function retry(name: string, jobs: Job[]): Promise<number> {
    for (const job of jobs) {
      // `stc` is BullMQ's count of the job's crashes, which `retry` has no option to reset.
      await redis.client.hdel(redis.queue(queueName(name)).toKey(job.id as string), 'stc');
      await job.retry('failed', { resetAttemptsMade: true });
    }
    return jobs.length;
  }

  return {
    async add(name, entries) {
      const jobs = entries.map(({ event }) => ({
        name: 'event',
        data: eventRecord({ event }),
        opts: { ...options, jobId: jobIdOf(event.id) },
      }));
      await redis.queue(queueName(name)).addBulk(jobs);
    },
    consume(consumer) {
      redis.work(queueName(consumer.name), consumer.concurrency, async (job) => {
        // BullMQ counts the attempts whose process died separately, in `stalledCounter`.
        const left = (job.opts.attempts || 1) - job.attemptsMade - job.stalledCounter;
        try {
          if (left <= 0) throw new Error(PROCESS_ENDED);
          await consumer.handle(decodeEvent(job.data, `The job ${job.id}`).event);
        } catch (error) {
          if (left > 1 && !(error instanceof Error && error.name === 'UnrecoverableError'))
            throw error instanceof Error ? error : new Error(messageOf(error));
          consumer.reportGivingUp(String(job.id).replace(jobIdOf(''), ''), error);
          throw new redis.bullmq.UnrecoverableError(messageOf(error));
        }
      });
    },
    async status(name) {
      const queue = redis.queue(queueName(name));
      const states = ['waiting', 'active', 'delayed'] as const;
      // The first jobs of each state stand for all, since a long queue would take long to read.
      const jobs = await queue.getJobs([...states], 0, PAGE - 1, true);
      const times = jobs.map(
        (job) => Date.parse((job?.data as StoredEvent | undefined)?.event?.time ?? '') || Infinity,
      );
      return {
        waiting: await queue.getJobCountByTypes(...states),
        oldest: Math.min(...times),
        failed: await queue.getFailedCount(),
      };
    },
    async *failed(name) {
      for (let start = 0; ; start += PAGE) {
        const jobs = await redis.queue(queueName(name)).getJobs(['failed'], start, start + PAGE - 1, true);
        for (const job of jobs) {
          try {
            yield { event: decodeEvent(job.data, `The job ${job.id}`).event, error: job.failedReason ?? '' };
          } catch (error) {
            report('an event cannot be delivered', error);
          }
        }
        if (jobs.length < PAGE) return;
      }
    },
    async discardFailed(name, id) {
      const [job] = await findFailed(name, id);
      await job?.remove();
      return job ? 1 : 0;
    },
    async retryFailed(name, id) {
      if (id !== undefined) return retry(name, await findFailed(name, id));
      const queue = redis.queue(queueName(name));
      // Retry only the events that have failed by now, since a running worker may fail the retried ones again.
      const total = await queue.getFailedCount();
      let count = 0;
      while (count < total) {
        const jobs = await queue.getJobs(['failed'], 0, Math.min(PAGE, total - count) - 1, true);
        if (jobs.length === 0) break;
        count += await retry(name, jobs);
      }
      return count;
    },
  };
}

/** Makes the back end for several machines. BullMQ holds the queues and runs, and windows are Redis keys. */
export function redisBackend(redis: Connection, retries: Retries, fallback: Windows): Backend<RelayedQueues> {
  return {
    isOnDisk: false,
    windows: redisWindows(redis, fallback),
    queues: redisQueues(redis, retries),
    workers: redisWorkers(redis),
    checkReachable: () => redis.checkReachable(),
    drain: () => redis.drain(),
    close: () => redis.close(),
  };
}
