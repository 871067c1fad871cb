import type * as BullMq from 'bullmq';
import type { Redis } from 'ioredis';
import type { RedisSettings } from '../../app/plugin-settings.js';
import { codeOf, PecanError } from '../../core/errors.js';
import { versionBelow } from '../../core/manifests.js';
import { within } from '../../core/within.js';
import { throttledReporter } from '../waiting.js';

const CONNECT_MS = 5000;
/** How long after its process dies a job is given to another. */
const LOCK_MS = 15_000;

/** They are checked here and not by npm, so that an app with older ones for its own use can install this package. */
const PEERS = [
  ['BullMQ', '5.81'],
  ['ioredis', '5.2.5'],
] as const;

async function loadPeers(): Promise<[typeof BullMq, typeof Redis]> {
  for (const [title, lowest] of PEERS) {
    const name = title.toLowerCase();
    const version = versionBelow(name, lowest);
    if (version)
      throw new PecanError(
        'PECAN_MISSING_PEER',
        `The 'redis' setting needs ${title} ${lowest} or later, and ${version} is installed. Run: npm install ${name}@latest`,
      );
  }
  try {
    // Each import is awaited directly in the `try`, which tells a bundler that it may be missing.
    const bullmq = await import('bullmq');
    const ioredis = await import('ioredis');
    return [bullmq, ioredis.default.Redis];
  } catch (cause) {
    if (codeOf(cause) !== 'ERR_MODULE_NOT_FOUND') throw cause;
    throw new PecanError(
      'PECAN_MISSING_PEER',
      "The 'redis' setting needs BullMQ and ioredis. Run: npm install bullmq ioredis",
      { cause },
    );
  }
}

function unusable(reason: string): PecanError {
  return new PecanError('PECAN_INVALID_OPTION', `The 'redis' setting ${reason}`);
}

function isClient(value: unknown): value is object {
  return typeof (value as { sendCommand?: unknown } | undefined)?.sendCommand === 'function';
}

const NO_CLUSTER = 'a Redis Cluster, which is not supported. Use one server, or Sentinel.';

function usable(client: Partial<Redis>): Redis {
  if (client.isCluster) throw unusable(`is ${NO_CLUSTER}`);
  if (!client.defineCommand) throw unusable('is a client of another library than ioredis. Give its URL.');
  if (client.options?.keyPrefix)
    throw unusable("is a client with a keyPrefix, which BullMQ cannot use. Give its options, with 'prefix'.");
  return client as Redis;
}

/** One Redis client, and the BullMQ queues and workers on it. Nothing here waits for Redis to be up. */
export class Connection {
  readonly #queues = new Map<string, BullMq.Queue>();
  readonly #workers: BullMq.Worker[] = [];
  readonly #running: Promise<unknown>[] = [];
  readonly #report = throttledReporter('Redis');
  #isClosing = false;

  private constructor(
    readonly bullmq: typeof BullMq,
    readonly client: Redis,
    readonly prefix: string,
  ) {
    client.on('error', this.#onError).once('ready', () => this.#noticeCluster().catch(() => {}));
  }

  static async open(settings: RedisSettings): Promise<Connection> {
    const [bullmq, Client] = await loadPeers();
    if (isClient(settings)) {
      // The client is duplicated, since BullMQ needs commands to wait through an outage, and we close the connection.
      const waiting = { maxRetriesPerRequest: null, lazyConnect: false, enableOfflineQueue: true };
      return new Connection(bullmq, usable(settings as object).duplicate(waiting), 'pecan');
    }
    const {
      url,
      prefix = 'pecan',
      ...given
    } = (typeof settings === 'string' ? { url: settings } : settings) as { url?: string; prefix?: string };
    const [holder] =
      Object.entries(given).find(([name, value]) => name === 'connection' || isClient(value)) ?? [];
    if (holder)
      throw unusable(
        `has '${holder}', which ioredis would ignore. Give the client, or its options, as 'redis' itself.`,
      );
    const options = {
      retryStrategy: (times: number) => Math.min(times * 100, 2000),
      ...given,
      maxRetriesPerRequest: null,
    };
    return new Connection(bullmq, url ? new Client(url, options) : new Client(options), prefix);
  }

  async checkReachable(): Promise<void> {
    if (await within(CONNECT_MS, this.client.ping())) return;
    throw new PecanError(
      'PECAN_COMMAND_FAILED',
      `Redis does not answer at ${this.client.options.host}:${this.client.options.port}.`,
    );
  }

  queue(name: string): BullMq.Queue {
    let queue = this.#queues.get(name);
    if (!queue) {
      queue = new this.bullmq.Queue(name, { connection: this.client, prefix: this.prefix });
      this.#queues.set(name, queue.on('error', this.#onError));
    }
    return queue;
  }

  work(name: string, concurrency: number, handle: (job: BullMq.Job) => Promise<unknown>): void {
    const tracked = (job: BullMq.Job): Promise<unknown> => {
      const work = handle(job);
      this.#running.push(work);
      return work.finally(() => this.#running.splice(this.#running.indexOf(work), 1));
    };
    const options = {
      connection: this.client,
      prefix: this.prefix,
      concurrency,
      lockDuration: LOCK_MS,
      stalledInterval: LOCK_MS / 5,
      // This is above the largest `attempts`, since we count each crash as an attempt ourselves.
      maxStalledCount: 101,
      runRetryDelay: 1000,
    };
    this.#workers.push(new this.bullmq.Worker(name, tracked, options).on('error', this.#onError));
  }

  async drain(): Promise<void> {
    const isDown = this.client.status !== 'ready';
    const closing = Promise.allSettled(this.#workers.map((worker) => worker.close(isDown)));
    await Promise.allSettled(this.#running);
    // The wait is bounded, since closing a worker hangs if Redis goes away meanwhile.
    await within(CONNECT_MS, closing);
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    this.client.disconnect();
    await within(CONNECT_MS, Promise.allSettled([...this.#queues.values()].map((queue) => queue.close())));
  }

  /**
   * Reports a Redis Cluster, unless the prefix has a hash tag: that puts all keys on one node, which may be
   * this one.
   */
  async #noticeCluster(): Promise<void> {
    if (/cluster_enabled:1/.test(await this.client.info('cluster')) && !/\{.+\}/.test(this.prefix))
      this.#report(unusable(`leads to ${NO_CLUSTER}`));
  }

  readonly #onError = (error: Error): void => {
    if (!this.#isClosing) this.#report(error.message || codeOf(error));
  };
}
