import type { Entry } from './files/event-folder.js';
import type { Window } from './formats.js';
import type { EventWorker, PecanEvent } from './plugin.js';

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
  consume(worker: EventWorker): void;
  failed(name: string): AsyncIterable<{ event: PecanEvent; error: string }>;
  retryFailed(name: string): Promise<number>;
}

/** Where windows and queues live: in files, or in Redis. */
export interface Backend {
  windows: Windows;
  queues: Queues;
  /** For commands, which should fail where a server would wait. */
  checkReachable(): Promise<void>;
  /** Finishes the work in hand and takes no more. */
  stop(): Promise<void>;
}
