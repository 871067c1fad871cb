import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream, openAsBlob, rmSync, type WriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { report } from '../core/report.js';
import type { Source } from './uploaded-file.js';

const MEMORY_PER_REQUEST = 1024 * 1024;

/** The temp files that exist now. They are removed if the process exits with requests in flight. */
const tempFiles = new Set<string>();

function removeAll(): void {
  for (const path of tempFiles) rmSync(path, { force: true });
}

/** Stores one request's files: in memory while they are small, and in private temp files beyond that. */
export class Spool {
  readonly #writers: WriteStream[] = [];
  readonly #readers: Readable[] = [];
  #inMemory = 0;

  constructor(
    readonly directory: string,
    /** Called before the first temp file is made. */
    readonly onFirstFile: () => void,
  ) {}

  take(stream: Readable): Promise<Source> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      const inMemory = (): void => resolve({ chunks });
      const collect = (chunk: Buffer): void => {
        chunks.push(chunk);
        if ((this.#inMemory += chunk.length) <= MEMORY_PER_REQUEST || stream.destroyed) return;
        stream.off('data', collect).off('end', inMemory);
        const writer = this.#open().on('error', reject);
        for (const buffered of chunks.splice(0)) {
          this.#inMemory -= buffered.length;
          writer.write(buffered);
        }
        const path = writer.path as string;
        writer.on(
          'close',
          () =>
            writer.writableFinished &&
            openAsBlobSafely(path).then((blob) => resolve({ blob, read: () => this.#read(path) }), reject),
        );
        stream.pipe(writer);
      };
      stream.on('data', collect).on('end', inMemory);
    });
  }

  /** Deletes the temp files. Each is closed first, or one that is still being opened would appear afterwards. */
  async remove(): Promise<void> {
    for (const reader of this.#readers.splice(0)) reader.destroy();
    for (const writer of this.#writers.splice(0)) {
      if (!writer.closed) await new Promise<void>((resolve) => writer.once('close', resolve).destroy());
      await rm(writer.path, { force: true }).catch((error: unknown) =>
        report('a temp file could not be removed', error),
      );
      tempFiles.delete(writer.path as string);
      if (tempFiles.size === 0) process.off('exit', removeAll);
    }
  }

  #read(path: string): Readable {
    // A consumer still sees any error. This listener only keeps an unread stream from crashing the process.
    const reader = createReadStream(path, { highWaterMark: 256 * 1024 }).on('error', () => {});
    this.#readers.push(reader);
    return reader;
  }

  #open(): WriteStream {
    if (this.#writers.length === 0) this.onFirstFile();
    const path = join(this.directory, `pecan-upload-${randomUUID()}`);
    const writer = createWriteStream(path, { flags: 'wx', mode: 0o600, highWaterMark: MEMORY_PER_REQUEST });
    if (tempFiles.size === 0) process.on('exit', removeAll);
    tempFiles.add(path);
    this.#writers.push(writer);
    return writer;
  }
}

/** `openAsBlob` can throw synchronously, and this turns that into a rejection. */
async function openAsBlobSafely(path: string): Promise<Blob> {
  return openAsBlob(path);
}
