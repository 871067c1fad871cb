import { join } from 'node:path';
import { within } from '../../core/within.js';
import { outsideRequests } from '../../transactions/own-scope.js';
import type { Backlog, EventStore, RelayedQueues } from '../backend.js';
import type { Disk } from '../files/disk.js';
import { END_OF_TIME, EventFolder, type Entry } from '../files/event-folder.js';
import { lockFor, type Lock } from '../files/lock.js';
import { storedName } from '../formats.js';
import type { PecanEvent } from '../plugin.js';
import { causeOf, Poller, throttledReporter } from '../waiting.js';
import type { WorkerList } from './worker-list.js';

const BATCH = { events: 200, characters: 4_000_000 };
/** How long a shutdown waits for the relay. It can be short, since the next process resends an interrupted batch. */
const STOP_MS = 2000;

/** Stores each event in a local file, which is all that a request waits for. A relay then queues it for each worker. */
export class Outbox implements EventStore {
  readonly #folder: EventFolder;
  readonly #lock: Lock;
  /** For each worker, the events that its queue refused. They wait under `held/`, so that other workers can go on. */
  readonly #backlogs = new Map<string, EventFolder>();
  /** For each file still in the outbox, the workers that already have it, so that a retry skips them. */
  readonly #deliveredTo = new Map<string, Set<string>>();
  readonly #onRefusal = throttledReporter('events wait for a queue');
  readonly #onError = throttledReporter('events wait in the outbox');
  #relay: Poller | undefined;
  #isStopped = false;
  #hasNewEvents = false;

  constructor(
    readonly disk: Disk,
    readonly queues: RelayedQueues,
    readonly workerList: WorkerList,
  ) {
    this.#folder = new EventFolder(disk, join(disk.root, 'outbox'));
    this.#lock = lockFor(disk, 'relay');
  }

  async publish(events: PecanEvent[]): Promise<void> {
    for (const event of events) await this.#folder.add({ event });
    // A process that runs only cron plugins has had no need of a relay until now.
    this.#startRelay();
    this.#hasNewEvents = true;
    this.#relay?.wake();
  }

  backlogsOf(name: string): Promise<Backlog[]> {
    return Promise.all([this.#folder.backlog(), this.#backlogOf(name).backlog()]);
  }

  async start(): Promise<void> {
    await this.disk.prepare();
    this.#startRelay();
  }

  /** Stops the relay after one last pass, since a container's disk may vanish with its process. */
  async stop(): Promise<void> {
    const lastPass = this.#relay?.stop().then(() => this.#pass());
    if (lastPass) await within(STOP_MS, lastPass.catch(this.#onError));
    this.#isStopped = true;
    void this.#relay?.stop();
    await this.#lock.release();
  }

  #startRelay(): void {
    if (!this.#isStopped)
      this.#relay ??= outsideRequests(() => new Poller(() => this.#pass(), this.#onError));
  }

  get #mustStop(): boolean {
    return this.#isStopped || !this.#lock.isHeld;
  }

  async #pass(): Promise<void> {
    if (this.#isStopped) return;
    const workers = await this.workerList.read();
    if (this.#hasNewEvents) this.workerList.reportAbsences(workers);
    this.#hasNewEvents = false;
    // With no worker to take them, events stay in the outbox until there is one.
    if (workers.size === 0 || this.#isStopped || !(await this.#lock.acquire())) return;
    const blocked = new Set<string>();
    for (const name of workers.keys()) if (!(await this.#sendBacklog(name))) blocked.add(name);

    const batch: Entry[] = [];
    let characters = 0;
    for await (const entry of this.#folder.due(END_OF_TIME)) {
      if (this.#mustStop) return;
      characters += entry.size;
      if (batch.push(entry) < BATCH.events && characters < BATCH.characters) continue;
      await this.#send(batch.splice(0), blocked);
      characters = 0;
    }
    if (batch.length > 0) await this.#send(batch, blocked);
  }

  async #send(batch: Entry[], blocked: Set<string>): Promise<void> {
    // The list is read after the events, so that a worker gets every event that was published since it started.
    const workers = await this.workerList.read();
    this.workerList.reportAbsences(workers);
    if (workers.size === 0) return;
    const results = await Promise.allSettled(
      [...workers.keys()].map((name) => this.#deliver(name, batch, blocked)),
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    await Promise.all(
      batch.map((entry) => this.#folder.remove(entry).then(() => this.#deliveredTo.delete(entry.path))),
    );
  }

  async #deliver(name: string, batch: Entry[], blocked: Set<string>): Promise<void> {
    const entries = batch.filter(({ path }) => !this.#deliveredTo.get(path)?.has(name));
    if (entries.length === 0) return;
    if (blocked.has(name) || !(await this.#tryEnqueue(name, entries))) {
      blocked.add(name);
      await this.#backlogOf(name).linkIn(entries);
    }
    for (const { path } of entries)
      this.#deliveredTo.set(path, new Set(this.#deliveredTo.get(path)).add(name));
  }

  /**
   * Queues a worker's backlog one event at a time, so that a partial failure repeats none. Returns false if
   * the queue still refuses, or the relay must stop.
   */
  async #sendBacklog(name: string): Promise<boolean> {
    const backlog = this.#backlogOf(name);
    try {
      for await (const entry of backlog.due(END_OF_TIME)) {
        if (this.#mustStop || !(await this.#tryEnqueue(name, [entry]))) return false;
        await backlog.remove(entry);
      }
    } catch (error) {
      this.#reportRefusal(name, error);
    }
    return true;
  }

  #tryEnqueue(name: string, entries: Entry[]): Promise<boolean> {
    return this.queues.add(name, entries).then(
      () => true,
      (error: unknown) => (this.#reportRefusal(name, error), false),
    );
  }

  #reportRefusal(name: string, error: unknown): void {
    this.#onRefusal(`That of '${name}' cannot be written: ${causeOf(error)}`);
  }

  #backlogOf(name: string): EventFolder {
    if (!this.#backlogs.has(name))
      this.#backlogs.set(name, new EventFolder(this.disk, join(this.disk.root, 'held', storedName(name))));
    return this.#backlogs.get(name) as EventFolder;
  }
}
