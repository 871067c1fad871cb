import { link, rename, rm, rmdir } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { codeOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Backlog } from '../backend.js';
import { decodeEvent, eventRecord, type StoredEvent } from '../formats.js';
import { flushFolder, inFolder, list, readText, type Disk } from './disk.js';

/** A stored event, with the file that it was read from. */
export interface Entry extends StoredEvent {
  path: string;
  /** The path within its folder, which says when it is due. */
  name: string;
  /** The length of the file's text, in characters. */
  size: number;
}

/** Pass this to `due` to get every event, even after the clock was set back. */
export const END_OF_TIME = 9_999_999_999_999;

/** Attempts are counted in a file's name, since a full disk still allows a rename. */
const ATTEMPTS_SUFFIX = /(?:\.(\d+))?\.json$/;

let sequence = 0;

function digitsOf(time: number): string {
  return String(Math.floor(Math.min(time, END_OF_TIME))).padStart(13, '0');
}

export function dueOf(name: string): number {
  return Number(name.replace(/\D/g, '').slice(0, 13));
}

/** Names an event's file. Folders are nested by time, so that a listing never has more than one second's events. */
function nameFor(due: number, id: string): string {
  const time = digitsOf(due);
  sequence = (sequence + 1) % 1e9;
  return join(
    time.slice(0, 7),
    time.slice(7, 10),
    `${time.slice(10)}-${String(sequence).padStart(9, '0')}-${id}.json`,
  );
}

/** A folder with one file for each event, read in the order that they fall due. Any process may add to it. */
export class EventFolder {
  readonly #reported = new Set<string>();

  constructor(
    readonly disk: Disk,
    readonly root: string,
  ) {}

  add(stored: StoredEvent, due = Date.now()): Promise<void> {
    return this.disk.write(
      join(this.root, nameFor(due, stored.event.id)),
      JSON.stringify(eventRecord(stored)),
    );
  }

  /** Adds another folder's events as hard links, or as copies if the disk cannot link. An existing link is kept. */
  async linkIn(entries: Entry[]): Promise<void> {
    const folders = new Set<string>();
    for (const { path, name, event } of entries) {
      // An event that a fast clock dated in the future gets a new name, so that it is due now.
      const target = join(this.root, dueOf(name) > Date.now() ? nameFor(Date.now(), event.id) : name);
      folders.add(dirname(target));
      await inFolder(target, () => link(path, target)).catch((error: unknown) =>
        codeOf(error) === 'EEXIST'
          ? undefined
          : this.disk.write(target, JSON.stringify(eventRecord({ event }))),
      );
    }
    for (const folder of folders) await flushFolder(folder);
  }

  /** Renames an event's file into this folder, with a new count of attempts and optionally a new due time. */
  async moveIn(entry: Entry, attempts: number, due?: number): Promise<Entry> {
    const name = (due === undefined ? entry.name : nameFor(due, entry.event.id)).replace(
      ATTEMPTS_SUFFIX,
      `.${attempts}.json`,
    );
    const path = join(this.root, name);
    await inFolder(path, () => rename(entry.path, path));
    return { ...entry, attempts, name, path };
  }

  remove({ path }: Entry): Promise<void> {
    return rm(path, { force: true });
  }

  /**
   * Yields the events due by `now`, and those beyond `horizon`, which only a wrong clock could have put there.
   * A file that cannot be read is reported, stays where it is, and is tried again on each pass.
   */
  async *due(now = Date.now(), horizon = END_OF_TIME): AsyncGenerator<Entry> {
    for await (const path of this.#files(this.root, '', digitsOf(now), digitsOf(horizon))) {
      const entry = await this.#read(path).catch((error: unknown) => {
        if (!this.#reported.has(path)) report('an event cannot be delivered', error);
        this.#reported.add(path);
      });
      if (entry) yield entry;
    }
  }

  async backlog(): Promise<Backlog> {
    let [waiting, oldest] = [0, Infinity];
    for await (const { event } of this.due(END_OF_TIME))
      [waiting, oldest] = [waiting + 1, Math.min(oldest, Date.parse(event.time))];
    return { waiting, oldest };
  }

  async #read(path: string): Promise<Entry | undefined> {
    const text = await readText(path);
    if (text === undefined) return undefined;
    const stored = decodeEvent(text, path);
    const attempts = Math.max(stored.attempts ?? 0, Number(ATTEMPTS_SUFFIX.exec(path)?.[1] ?? 0));
    return { ...stored, attempts, path, name: relative(this.root, path), size: text.length };
  }

  async *#files(folder: string, time: string, now: string, horizon: string): AsyncGenerator<string> {
    for (const name of await list(folder)) {
      const digits = time + (/^\d*/.exec(name)?.[0] ?? '');
      const isFolder = /^\d+$/.test(name);
      const isBeyond = isFolder ? digits >= horizon.slice(0, digits.length) : digits > horizon;
      if (digits > now.slice(0, digits.length) && !isBeyond) continue;
      if (isFolder) yield* this.#files(join(folder, name), digits, now, horizon);
      else if (name.endsWith('.json')) yield join(folder, name);
    }
    // `rmdir` fails harmlessly unless the folder is empty. The current second's folder is still in use, and stays.
    if (folder !== this.root && !digitsOf(Date.now()).startsWith(time)) await rmdir(folder).catch(() => {});
  }
}
