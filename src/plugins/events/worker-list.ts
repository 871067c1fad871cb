import { unescape } from 'node:querystring';
import type { WorkerRecords } from '../backend.js';
import { decodeWorker, encodeWorker, storedName } from '../formats.js';
import type { PecanEvent } from '../plugin.js';
import { throttledReporter } from '../waiting.js';
import { isAmong, type Consumer } from './consumer.js';

const HEARTBEAT_MS = 60_000;
const ABSENT_MS = 60 * 60_000;

/** The workers that get events: those enabled here, and all that any process has ever run. */
export class WorkerList {
  readonly #started = Date.now();
  readonly #onError = throttledReporter('the list of workers');
  readonly #onAbsence = throttledReporter('events are piling up', ABSENT_MS);
  readonly enabled: readonly string[];
  /** The `events` of each record, as last read. */
  readonly #recordedEvents = new Map<string, readonly string[] | undefined>();
  #heartbeat: NodeJS.Timeout | undefined;

  constructor(
    readonly records: WorkerRecords,
    readonly consumers: readonly Consumer[],
  ) {
    this.enabled = consumers.map(({ name }) => name);
  }

  /** Tells the other processes that this one runs its workers, now and from time to time. */
  async announce(): Promise<void> {
    const beat = (): Promise<unknown> =>
      Promise.all(
        this.consumers.map(({ name, events }) =>
          this.records.write(storedName(name), encodeWorker({ seen: Date.now(), events })),
        ),
      ).catch(this.#onError);
    this.#heartbeat = setInterval(() => void beat(), HEARTBEAT_MS).unref();
    await beat();
  }

  stop(): void {
    clearInterval(this.#heartbeat);
  }

  /** Returns each worker's name, with the time at which a process last ran it. */
  async read(): Promise<Map<string, number>> {
    const workers = new Map(this.enabled.map((name) => [name, this.#started]));
    for (const [key, text] of Object.entries(await this.records.read())) {
      const name = unescape(key);
      try {
        const { seen, events } = decodeWorker(text, `The record of the worker '${name}'`);
        workers.set(name, seen);
        this.#recordedEvents.set(name, events);
      } catch (error) {
        // The worker stays listed, since its name is all that is needed to queue its events.
        workers.set(name, this.#started);
        this.#recordedEvents.set(name, undefined);
        this.#onError(error);
      }
    }
    return workers;
  }

  /** Whether a worker wants the event, as it is defined here or where it last ran. Those differ in a deployment. */
  wants(name: string, event: PecanEvent): boolean {
    return (
      this.consumers.some((consumer) => consumer.name === name && isAmong(consumer.events, event)) ||
      (this.#recordedEvents.has(name) && isAmong(this.#recordedEvents.get(name), event))
    );
  }

  /** Reports the workers that no process has run for an hour. Call it only when there are events for them. */
  reportAbsences(workers: Map<string, number>): void {
    if (workers.size === 0 && Date.now() - this.#started > ABSENT_MS)
      this.#onAbsence(
        'No worker has ever run, so they stay in the outbox. Start one, or turn notifications off.',
      );
    for (const [name, seen] of workers) {
      if (Date.now() - seen > ABSENT_MS && !(this.#heartbeat && this.enabled.includes(name)))
        this.#onAbsence(
          `No process has run the worker '${name}' since ${new Date(seen).toISOString()}. Start it, or if it is gone for good: pecan worker --forget ${JSON.stringify(name)}`,
        );
    }
  }

  /** Whether a process has run the worker within the last two heartbeats. */
  async isRunning(name: string): Promise<boolean> {
    return Math.abs(Date.now() - ((await this.read()).get(name) ?? 0)) < 2 * HEARTBEAT_MS;
  }

  async forget(name: string): Promise<void> {
    await this.records.remove(storedName(name));
  }
}
