import type { Consumer } from './events/consumer.js';
import type { Entry } from './files/event-folder.js';
import type { Window } from './formats.js';
import type { PecanEvent } from './plugin.js';

export interface Retries {
  attempts: number;
  backoff: number;
}

export interface Windows {
  read(name: string): Promise<Window>;
  write(name: string, window: Window): Promise<void>;
  /** Offers this process for a plugin's runs. The result asks for one: it happens on one process, and never beside another. */
  serve(name: string, run: (tick: number) => Promise<void>): (tick: number) => Promise<void>;
}

/** One queue for each worker. */
export interface Queues {
  /** Resolves once the events are safe in the queue. */
  add(name: string, entries: Entry[]): Promise<void>;
  consume(consumer: Consumer): void;
  failed(name: string): AsyncIterable<{ event: PecanEvent; error: string }>;
  /** Queues them again, or only the one with this `id`. Returns how many. */
  retryFailed(name: string, id?: string): Promise<number>;
  discardFailed(name: string, id: string): Promise<number>;
}

/** A record for each worker that has ever run, by its stored name. */
export interface WorkerRecords {
  read(): Promise<Record<string, string>>;
  write(key: string, text: string): Promise<unknown>;
  remove(key: string): Promise<unknown>;
}

/** Where windows and queues live: in files, or in Redis. */
export interface Backend {
  windows: Windows;
  queues: Queues;
  workers: WorkerRecords;
  /** For commands, which should fail where a server would wait. */
  checkReachable(): Promise<void>;
  /** Takes no more runs or events, and resolves once those in hand are done. Events can still be added. */
  drain(): Promise<void>;
  close(): Promise<void>;
}
