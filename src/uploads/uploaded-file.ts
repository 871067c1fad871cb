import { createWriteStream } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { shareClass } from '../core/share-class.js';
import { textOf, type FilePart, type TextOptions } from './file-text.js';
import { replaceFile } from './replace-file.js';

/** Where a file's bytes are: in these chunks, or in a temp file. */
export type Source = { chunks: Buffer[] } | { blob: Blob; read(): Readable };

/** Keeps the request's temp files until `copy` is done. */
export type Keep = (copy: Promise<void>) => Promise<void>;

/** A web `File` from a multipart form. Read it or save it before the response ends. */
export class UploadedFile extends File {
  static {
    shareClass(this, 'UploadedFile');
  }

  readonly #source: Source;
  readonly #part: FilePart;
  readonly #keep: Keep;

  /** @internal */
  constructor(source: Source, part: FilePart, keep: Keep) {
    super('chunks' in source ? source.chunks : [source.blob], part.name, { type: part.type });
    this.#part = part;
    this.#source = source;
    this.#keep = keep;
  }

  /**
   * Copies the file to `path`, making its folder if need be. Never build `path` from `name` alone. A failure keeps the
   * old file, unless that must be overwritten in place, as with a hard link or a read-only folder.
   */
  saveTo(path: string): Promise<void> {
    return this.#keep(this.#copyTo(path));
  }

  /** Reads the file by its byte-order mark or declared charset, else as UTF-8, else by `fallback`. Other bytes are a 400. */
  override async text(options: TextOptions = {}): Promise<string> {
    return textOf(Buffer.from(await this.arrayBuffer()), this.#part, options);
  }

  /** Streams the file. Node's own stream of a file-backed Blob leaks its descriptor unless it is read to the end. */
  override stream(): ReturnType<File['stream']> {
    return 'read' in this.#source ? ReadableStream.from(this.#source.read()) : super.stream();
  }

  async #copyTo(path: string): Promise<void> {
    const source = this.#source;
    await mkdir(dirname(path), { recursive: true });
    // copyFile would carry the temp file's private mode over to the copy.
    await replaceFile(path, (to) =>
      'read' in source
        ? pipeline(source.read(), createWriteStream(to))
        : writeFile(to, Buffer.concat(source.chunks)),
    );
  }
}
