import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Backend, Queues, Retries, Windows } from '../backend.js';
import { decodeEvent, decodeWindow, encodeWindow, eventRecord, storedName } from '../formats.js';
import type { Connection } from './connection.js';

const PAGE = 500;
/** While a job with this id waits or runs, BullMQ takes no other. That keeps a plugin's runs apart. */
const RUN_ID = 'run';

function redisWindows(redis: Connection, earlier: Windows): Windows {
  const keyOf = (name: string): string => `${redis.prefix}:window:${storedName(name)}`;
  return {
    async read(name) {
      const text = await redis.client.get(keyOf(name));
      // An application that moves from files to Redis goes on from where its files left off.
      return text === null ? earlier.read(name) : decodeWindow(text, `The Redis key ${keyOf(name)}`);
    },
    write: async (name, window) => void (await redis.client.set(keyOf(name), encodeWindow(window))),
    serve(name, run) {
      const queueName = `cron-${storedName(name)}`;
      const queue = redis.queue(queueName);
      redis.work(queueName, (job) => run((job.data as { tick: number }).tick));
      let isAsking = false;
      // Every replica asks at every tick, so no schedule is stored, and none outlives its plugin.
      return async (tick) => {
        if (isAsking) return;
        isAsking = true;
        try {
          await queue.add(
            name,
            { version: 1, tick },
            { jobId: RUN_ID, removeOnComplete: true, removeOnFail: true },
          );
          while (((await queue.getJob(RUN_ID))?.data as { tick: number } | undefined)?.tick === tick)
            await sleep(100);
        } finally {
          isAsking = false;
        }
      };
    },
  };
}

function redisQueues(redis: Connection, { attempts, backoff }: Retries): Queues {
  const queueName = (name: string): string => `events-${storedName(name)}`;
  const options = { attempts, backoff: { type: 'exponential', delay: backoff }, removeOnComplete: true };
  return {
    async add(name, entries) {
      const jobs = entries.map(({ event }) => ({
        name: 'event',
        data: eventRecord({ event }),
        opts: { ...options, jobId: `event-${event.id}` },
      }));
      await redis.queue(queueName(name)).addBulk(jobs);
    },
    consume(worker) {
      redis.work(queueName(worker.name), async (job) => {
        try {
          await worker.handle(decodeEvent(job.data, `The job ${job.id}`).event);
        } catch (error) {
          if (job.attemptsMade + 1 >= (job.opts.attempts ?? 1))
            report(`the worker '${worker.name}' gave up on ${job.id?.replace('-', ' ')}`, error);
          throw error instanceof Error ? error : new Error(messageOf(error));
        }
      });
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
    async retryFailed(name) {
      const queue = redis.queue(queueName(name));
      // Only what has failed by now: a running worker may be failing them again.
      const total = await queue.getFailedCount();
      let count = 0;
      for (
        let jobs;
        count < total &&
        (jobs = await queue.getJobs(['failed'], 0, Math.min(PAGE, total - count) - 1, true)).length > 0;
        count += jobs.length
      ) {
        await Promise.all(jobs.map((job) => job.retry('failed', { resetAttemptsMade: true })));
      }
      return count;
    },
  };
}

/** For several machines: BullMQ has the queues and keeps runs apart, and windows are Redis keys. */
export function redisBackend(redis: Connection, retries: Retries, earlier: Windows): Backend {
  return {
    windows: redisWindows(redis, earlier),
    queues: redisQueues(redis, retries),
    checkReachable: () => redis.checkReachable(),
    stop: () => redis.close(),
  };
}
