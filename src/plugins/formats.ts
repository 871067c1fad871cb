// The formats of stored records, in files, Redis and pg-boss alike. Every later release must read every version here.
import { PecanError } from '../core/errors.js';
import { isObject } from '../core/options.js';
import type { PecanEvent } from './plugin.js';

const VERSION = 1;
/** An emitted event. A worker from before `emit` would take it for a write and use it up, so it must not open there. */
const NAMED_EVENT_VERSION = 2;

/** Records how far a cron plugin has got. All times are milliseconds since the epoch. */
export interface Window {
  /** Where the last successful run's window ended. */
  end: number;
  /** The last scheduled time for which a run began, whether or not it succeeded. */
  tick: number;
  /** The last window that was far too long. If the clock proves to have jumped ahead, runs resume from its start. */
  leap?: [start: number, end: number];
  /**
   * An `end` that was dropped for being in the future with no `leap` to explain it. It is kept in case this
   * clock was the wrong one.
   */
  rewound?: number;
}

/** An event as it is stored, with the error of its last attempt if that failed. */
export interface StoredEvent {
  event: PecanEvent;
  /** How many attempts have been made. */
  attempts?: number;
  error?: string;
}

export const FIRST_WINDOW: Window = { end: 0, tick: 0 };

function unreadable(where: string, reason: string): PecanError {
  return new PecanError('PECAN_UNREADABLE_STATE', `${where} ${reason}. It has been left as it is.`);
}

function open(stored: unknown, where: string, versions: unknown[] = [VERSION]): Record<string, unknown> {
  let record = stored;
  try {
    if (typeof stored === 'string') record = JSON.parse(stored.replace(/^\ufeff/, ''));
  } catch {
    throw unreadable(where, 'is torn: it is not complete JSON');
  }
  if (!isObject(record) || record.version === undefined) throw unreadable(where, 'has no format version');
  if (!versions.includes(record.version))
    throw unreadable(
      where,
      `has format version ${JSON.stringify(record.version)}, and this release reads ${versions.join(' and ')}`,
    );
  return record;
}

export function encodeWindow({ end, tick, leap, rewound }: Window): string {
  return JSON.stringify({
    version: VERSION,
    end: new Date(end),
    tick: new Date(tick),
    leap: leap?.map((time) => new Date(time)),
    rewound: rewound && new Date(rewound),
  });
}

export function decodeWindow(text: string, where: string): Window {
  const record = open(text, where);
  const [end, tick] = [timeOf(record.end), timeOf(record.tick)];
  if (Number.isNaN(end + tick)) throw unreadable(where, 'is not a cron window');
  return {
    end,
    tick,
    leap: Array.isArray(record.leap) ? [timeOf(record.leap[0]), timeOf(record.leap[1])] : undefined,
    rewound: timeOf(record.rewound) || undefined,
  };
}

function timeOf(text: unknown): number {
  return typeof text === 'string' ? Date.parse(text) : NaN;
}

export function tickRecord(tick: number): object {
  return { version: VERSION, tick };
}

export function decodeTick(data: unknown, where: string): number {
  const { tick } = open(data, where);
  if (typeof tick !== 'number') throw unreadable(where, 'is not a tick');
  return tick;
}

/** `seen` is when a process last ran the worker. Without `events` it takes all. */
export interface WorkerRecord {
  seen: number;
  events?: readonly string[];
}

export function encodeWorker({ seen, events }: WorkerRecord): string {
  return JSON.stringify({ version: VERSION, seen: new Date(seen), events });
}

export function decodeWorker(text: string, where: string): WorkerRecord {
  const record = open(text, where);
  const seen = timeOf(record.seen);
  if (Number.isNaN(seen)) throw unreadable(where, "is not a worker's record");
  return { seen, events: Array.isArray(record.events) ? record.events : undefined };
}

/** Wraps another record for pg-boss, whose `jsonb` would refuse a NUL in a string, and reorder the keys. */
export function textRecord(text: string): object {
  return { version: VERSION, text };
}

export function textIn(data: unknown, where: string): string {
  return String(open(data, where).text);
}

/** Tells one life of a Redis from the next. Only a change of its text matters. */
export function encodeEpoch(id: string): string {
  return JSON.stringify({ version: VERSION, id });
}

export function eventRecord(stored: StoredEvent): object {
  return { version: stored.event.name === undefined ? VERSION : NAMED_EVENT_VERSION, ...stored };
}

/** `stored` is a file's text, or a job's data. */
export function decodeEvent(stored: unknown, where: string): StoredEvent {
  const { event, attempts = 0, error } = open(stored, where, [VERSION, NAMED_EVENT_VERSION]);
  if (
    !isObject(event) ||
    typeof event.id !== 'string' ||
    !/^[\w-]+$/.test(event.id) ||
    typeof attempts !== 'number'
  )
    throw unreadable(where, 'is not an event');
  return { event, attempts, error } as unknown as StoredEvent;
}

/** Escapes a plugin's name for use as a file or queue name. Capitals are escaped too, for disks that ignore case. */
export function storedName(name: string): string {
  return name.replace(/[^a-z\d_-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '%$&'),
  );
}
