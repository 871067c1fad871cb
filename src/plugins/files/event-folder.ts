import { link, rm, rmdir } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { codeOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import { decodeEvent, eventRecord, type StoredEvent } from '../formats.js';
import { flushFolder, inFolder, list, readText, type Disk } from './disk.js';

/** An event's file. */
export interface Entry extends StoredEvent {
  path: string;
  /** The path within its folder, which says when it is due. */
  name: string;
}

let sequence = 0;

/** Nested by time, so that reading in order never lists more than one second's events at once. */
function nameFor(due: number, id: string): string {
  const time = String(Math.floor(due)).padStart(13, '0');
  sequence = (sequence + 1) % 1e9;
  return join(
    time.slice(0, 7),
    time.slice(7, 10),
    `${time.slice(10)}-${String(sequence).padStart(9, '0')}-${id}.json`,
  );
}

/** Events in files, one each, read in the order that they fall due. Any process may add to it. */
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

  /** Takes in another folder's files without copying them, where the disk allows. Doing it twice adds nothing. */
  async share(entries: Entry[]): Promise<void> {
    for (const { path, name, event } of entries) {
      const target = join(this.root, name);
      await inFolder(target, () => link(path, target)).catch((error: unknown) =>
        codeOf(error) === 'EEXIST'
          ? undefined
          : this.disk.write(target, JSON.stringify(eventRecord({ event }))),
      );
    }
    for (const folder of new Set(entries.map(({ name }) => dirname(join(this.root, name)))))
      await flushFolder(folder);
  }

  remove({ path }: Entry): Promise<void> {
    return rm(path, { force: true });
  }

  /** A file that cannot be read is reported, stays where it is, and is tried again on each pass. */
  async *due(now = Date.now()): AsyncGenerator<Entry> {
    for await (const path of this.#files(this.root, '', String(now).padStart(13, '0'))) {
      let stored;
      try {
        const text = await readText(path);
        stored = text === undefined ? undefined : decodeEvent(text, path);
      } catch (error) {
        if (!this.#reported.has(path)) report('an event cannot be delivered', error);
        this.#reported.add(path);
      }
      if (stored) yield { ...stored, path, name: relative(this.root, path) };
    }
  }

  async *#files(folder: string, time: string, now: string): AsyncGenerator<string> {
    const names = await list(folder);
    for (const name of names) {
      const digits = time + (/^\d*/.exec(name)?.[0] ?? '');
      if (digits > now.slice(0, digits.length)) return;
      if (/^\d+$/.test(name)) yield* this.#files(join(folder, name), digits, now);
      else if (name.endsWith('.json')) yield join(folder, name);
    }
    // It fails, harmlessly, while there is anything left. The current second's folder is still in use.
    if (folder !== this.root && !now.startsWith(time)) await rmdir(folder).catch(() => {});
  }
}
