import { join } from 'node:path';
import { messageOf } from '../../core/errors.js';
import type { Backlog, RelayedQueues, Retries } from '../backend.js';
import { PROCESS_ENDED, type Consumer } from '../events/consumer.js';
import { storedName, type StoredEvent } from '../formats.js';
import type { PecanEvent } from '../plugin.js';
import { Poller, throttledReporter, SKEW_MS } from '../waiting.js';
import type { Disk } from './disk.js';
import { dueOf, END_OF_TIME, EventFolder, type Entry } from './event-folder.js';
import { lockFor } from './lock.js';

/** An event due further ahead than this is always read, to check whether a wrong clock dated it. */
const DAY_MS = 86_400_000;

/** Keeps each worker's queue and failed events in folders. One process at a time consumes a queue. */
export class FileQueues implements RelayedQueues {
  readonly #consumers = new Map<string, { poller: Poller; stop(): Promise<void> }>();
  /** The outcomes of failed attempts that a full disk kept from being stored, by worker name and event id. */
  readonly #unstored = new Map<string, { error: unknown; due: number }>();

  constructor(
    readonly disk: Disk,
    readonly retries: Retries,
  ) {}

  async add(name: string, entries: Entry[]): Promise<void> {
    await this.#folder('queues', name).linkIn(entries);
    this.#consumers.get(name)?.poller.wake();
  }

  consume(consumer: Consumer): void {
    const { name } = consumer;
    const queue = this.#folder('queues', name);
    const lock = lockFor(this.disk, `worker-${storedName(name)}`);
    const onError = throttledReporter(`an event of '${name}' cannot be moved on`);
    const inFlight = new Map<string, Promise<unknown>>();
    const deliverDue = async (poller: Poller): Promise<void> => {
      if (!(await lock.acquire())) return;
      const longestWait = Math.min(this.#waitAfter(this.retries.attempts - 1), DAY_MS);
      // One that is in flight now may be gone by the time that this pass has read its file.
      const taken = new Set(inFlight.keys());
      for await (const entry of queue.due(Date.now(), Date.now() + longestWait + SKEW_MS)) {
        if (poller.isStopping || !lock.isHeld) return;
        const { id } = entry.event;
        if (taken.has(id) || inFlight.has(id)) continue;
        const delivery = this.#deliver(consumer, queue, entry).catch(onError);
        inFlight.set(
          id,
          delivery.finally(() => inFlight.delete(id)),
        );
        if (inFlight.size >= consumer.concurrency) await Promise.race(inFlight.values());
      }
    };
    const poller = new Poller(deliverDue, throttledReporter(`the queue of '${name}' cannot be read`));
    async function stop(): Promise<void> {
      await poller.stop();
      await Promise.all(inFlight.values());
      await lock.release();
    }
    this.#consumers.set(name, { poller, stop });
  }

  async status(name: string): Promise<Backlog & { failed: number }> {
    const { waiting: failed } = await this.#folder('failed', name).backlog();
    return { ...(await this.#folder('queues', name).backlog()), failed };
  }

  async *failed(name: string): AsyncIterable<{ event: PecanEvent; error: string }> {
    for await (const { event, error = '' } of this.#folder('failed', name).due(END_OF_TIME))
      yield { event, error };
  }

  retryFailed(name: string, id?: string): Promise<number> {
    return this.#takeFailed(name, id, ({ event }) => this.#folder('queues', name).add({ event }));
  }

  discardFailed(name: string, id: string): Promise<number> {
    return this.#takeFailed(name, id, () => {});
  }

  async drain(): Promise<void> {
    await Promise.allSettled([...this.#consumers.values()].map(({ stop }) => stop()));
  }

  #folder(kind: 'queues' | 'failed', name: string): EventFolder {
    return new EventFolder(this.disk, join(this.disk.root, kind, storedName(name)));
  }

  #waitAfter(attempts: number): number {
    return this.retries.backoff * 2 ** (attempts - 1);
  }

  /** Gives an event to its worker. The attempt is counted first, so that a crash or a full disk still uses it up. */
  async #deliver(consumer: Consumer, queue: EventFolder, found: Entry): Promise<void> {
    const made = found.attempts ?? 0;
    const key = `${consumer.name} ${found.event.id}`;
    const wait = (this.#unstored.get(key)?.due ?? dueOf(found.name)) - Date.now();
    if (wait > 0 && made > 0 && wait <= this.#waitAfter(made) + SKEW_MS) return;
    if (made >= this.retries.attempts)
      return this.#recordFailure(consumer, queue, found, this.#unstored.get(key)?.error ?? PROCESS_ENDED);
    const entry = await queue.moveIn(found, made + 1);
    this.#unstored.delete(key);
    try {
      await consumer.handle(entry.event);
    } catch (error) {
      return this.#recordFailure(consumer, queue, entry, error);
    }
    await queue.remove(entry);
  }

  /** Schedules the event's next attempt, or moves it to the failed events if it has none left. */
  async #recordFailure(consumer: Consumer, queue: EventFolder, entry: Entry, error: unknown): Promise<void> {
    const { attempts = 0, event } = entry;
    const key = `${consumer.name} ${event.id}`;
    const isExhausted = attempts >= this.retries.attempts;
    const due = Date.now() + (isExhausted ? 0 : this.#waitAfter(attempts));
    if (isExhausted && !this.#unstored.has(key)) consumer.reportGivingUp(event.id, error);
    this.#unstored.set(key, { error, due });
    await move(entry, isExhausted ? this.#folder('failed', consumer.name) : queue, error, due);
    this.#unstored.delete(key);
  }

  async #takeFailed(
    name: string,
    id: string | undefined,
    use: (stored: StoredEvent) => unknown,
  ): Promise<number> {
    const failed = this.#folder('failed', name);
    let count = 0;
    // Take only the events that have failed by now, since a running worker may fail the retried ones again.
    for await (const entry of failed.due(Date.now(), Date.now() + 3600_000)) {
      if (id !== undefined && entry.event.id !== id) continue;
      await use(entry);
      await failed.remove(entry);
      count++;
    }
    return count;
  }
}

/** Moves an event and records its error. On a full disk it only renames the file, and the error is not stored. */
async function move(entry: Entry, to: EventFolder, error: unknown, due: number): Promise<void> {
  const { event, attempts = 0 } = entry;
  try {
    await to.add({ event, attempts, error: messageOf(error) }, due);
  } catch {
    return void (await to.moveIn(entry, attempts, due));
  }
  await to.remove(entry);
}
