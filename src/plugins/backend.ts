import type { Consumer } from './events/consumer.js';
import type { Destination } from './events/destination.js';
import type { Entry } from './files/event-folder.js';
import type { Window } from './formats.js';
import type { PecanEvent } from './plugin.js';

/** How many times an event is tried, and the milliseconds before its second attempt, which then double. */
export interface Retries {
  attempts: number;
  backoff: number;
}

/** Stores each cron plugin's window, and keeps its runs from overlapping. */
export interface Windows {
  read(name: string): Promise<Window>;
  write(name: string, window: Window): Promise<void>;
  /**
   * Registers `run` as this process's way to run a plugin, and returns a function that requests a run for a
   * tick. The run happens in one process, and never overlaps another of the same plugin.
   */
  serve(name: string, run: (tick: number) => Promise<void>): (tick: number) => Promise<void>;
}

/** How many events wait, those in hand included, and the time at which the oldest was made, or else Infinity. */
export interface Backlog {
  waiting: number;
  oldest: number;
}

/** The event queues. Each worker has one, under its name. */
export interface Queues {
  consume(consumer: Consumer): unknown;
  status(name: string): Promise<Backlog & { failed: number }>;
  failed(name: string): AsyncIterable<{ event: PecanEvent; error: string }>;
  /** Queues the failed events again, or only the one with this `id`. Returns how many it queued. */
  retryFailed(name: string, id?: string): Promise<number>;
  discardFailed(name: string, id: string): Promise<number>;
}

/** Queues that the outbox on disk feeds. */
export interface RelayedQueues extends Queues {
  /** Resolves once the events are safe in the queue. */
  add(name: string, entries: Entry[]): Promise<void>;
}

/** Takes events in, and sees them into the workers' queues. */
export interface EventStore extends Destination {
  /** A second call does nothing. */
  start(): Promise<void>;
  /** It is called once this process has announced its workers. */
  admitWorkers?(): Promise<void>;
  /** Returns what has yet to reach this worker's queue. */
  backlogsOf(name: string): Promise<Backlog[]>;
  stop(): Promise<void>;
}

/** Stores a record for each worker that has ever run. The key is the worker's `storedName`. */
export interface WorkerRecords {
  read(): Promise<Record<string, string>>;
  write(key: string, text: string): Promise<unknown>;
  remove(key: string): Promise<unknown>;
}

/** Where windows and queues live: in files, in Redis or in pg-boss. */
export interface Backend<Kind extends Queues = Queues> {
  /** Whether windows and queues are under `stateDir`. */
  isOnDisk: boolean;
  windows: Windows;
  queues: Kind;
  workers: WorkerRecords;
  /** Throws if the storage does not answer. Commands call it, since they should fail where a server would wait. */
  checkReachable(): Promise<void>;
  /** Takes no more runs or events, and resolves once those in flight are done. Events can still be added. */
  drain(): Promise<void>;
  close(): Promise<void>;
}
