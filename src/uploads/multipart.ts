import type { Readable } from 'node:stream';
import busboy from 'busboy';
import type { Request } from 'express';
import { messageOf } from '../core/errors.js';
import { httpError } from '../core/http-errors.js';
import { quote } from '../core/text.js';
import { addField, emptyFields, type Fields } from '../request/form.js';
import { isJsonType } from '../request/media-types.js';
import { FieldDecoder } from './field-decoder.js';
import type { FilePart } from './file-text.js';
import { overLimit, type Limits } from './limits.js';
import { fieldName, fileName, InvalidUtf8Detector } from './names.js';
import { watchCharsets } from './part-charset.js';
import type { Spool } from './spool.js';
import { UploadedFile, type Keep } from './uploaded-file.js';

type Value = string | UploadedFile;

function malformed(reason: unknown): Error {
  return httpError(400, `The multipart body is malformed: ${messageOf(reason)}.`);
}

/** Reads one multipart body. It enforces the limits itself, because busboy's truncate silently and are off by one. */
export class MultipartReader {
  /** The texts of the fields that are labelled as JSON. */
  readonly jsonTexts = new Set<string>();
  /** The text fields that have been read, for a form that is shown again after a failure. */
  readonly texts = emptyFields<string>();
  readonly #entries: Promise<[name: string, value: Value | undefined]>[] = [];
  readonly #utf8 = new InvalidUtf8Detector();
  readonly #decoder = new FieldDecoder();
  readonly #counts = { files: 0, fields: 0 };
  #textSize = 0;
  #abort: ((error: unknown) => void) | undefined;

  constructor(
    readonly limits: Limits,
    readonly spool: Spool,
    readonly keep: Keep,
  ) {}

  read(req: Request): Promise<Fields<Value>> {
    const { limits } = this;
    return new Promise((resolve, reject) => {
      const parser = this.#createParser(req);
      // busboy skips a part whose headers it cannot read. Only its count of boundaries shows the loss.
      const boundaries = (parser as { _bparser?: { matches?: number } })._bparser;
      const charsetOfPart = watchCharsets(parser);
      let size = 0;
      const onChunk = (chunk: Buffer): void => {
        if ((size += chunk.length) > limits.totalSize)
          this.#fail(overLimit(limits, 'totalSize', 'The upload'));
        else this.#utf8.see(chunk);
      };
      const abort = (error: unknown): void => {
        req.off('data', onChunk).unpipe(parser).resume();
        // busboy cannot be destroyed from inside one of its own events.
        process.nextTick(() => parser.destroy());
        reject(error);
      };
      this.#abort = abort;

      parser.on('field', (name, value, info) => this.#field(fieldName(name), value, info));
      parser.on('file', (name, stream, { filename, mimeType }) =>
        this.#file(fieldName(name), stream, filename, { type: mimeType, charset: charsetOfPart() }),
      );
      parser.on('error', (error) => this.#fail(malformed(error)));
      parser.on('finish', () => {
        if ((boundaries?.matches ?? 0) > this.#entries.length + 1)
          this.#fail(malformed('a part has no readable Content-Disposition header'));
        else this.#collect().then(resolve, reject);
      });
      // busboy emits nothing when the client disconnects.
      req.on('close', () => req.readableEnded || this.#fail(malformed('it was cut off')));
      if (req.destroyed) this.#fail(malformed('it was cut off'));
      else req.on('data', onChunk).pipe(parser);
    });
  }

  /** Only the first failure counts: busboy can follow one with more, and even with 'finish'. */
  #fail(error: unknown): void {
    const abort = this.#abort;
    this.#abort = undefined;
    abort?.(error);
  }

  #createParser({ headers }: Request): busboy.Busboy {
    if (Number(headers['content-length']) > this.limits.totalSize)
      throw overLimit(this.limits, 'totalSize', 'The upload');
    const encoding = headers['content-encoding'] ?? 'identity';
    if (encoding.toLowerCase() !== 'identity')
      throw httpError(415, `A multipart body cannot have the Content-Encoding ${quote(encoding)}.`);
    try {
      return busboy({
        headers,
        defParamCharset: 'utf8',
        defCharset: this.#decoder.charset,
        preservePath: true,
        limits: { fieldSize: this.limits.fieldSize + 1 },
      });
    } catch (error) {
      throw malformed(error);
    }
  }

  #count(kind: 'files' | 'fields'): boolean {
    if (++this.#counts[kind] <= this.limits[kind]) return true;
    this.#fail(overLimit(this.limits, kind, `The number of ${kind}`));
    return false;
  }

  #checkText(name: string, text: string): void {
    if (this.#utf8.isInvalid(name + text))
      this.#fail(httpError(400, `The part ${quote(name)} is not valid UTF-8.`));
  }

  #field(name: string, sent: string | undefined, { valueTruncated, mimeType }: busboy.FieldInfo): void {
    if (!this.#count('fields')) return;
    if (valueTruncated)
      return this.#fail(overLimit(this.limits, 'fieldSize', `The field ${quote(name)}`, name));
    if (sent === undefined)
      return this.#fail(httpError(415, `The field ${quote(name)} is in an unsupported charset. Send UTF-8.`));
    this.#checkText(name, sent);
    try {
      const text = this.#decoder.decode(sent, `The part ${quote(name)}`);
      if ((this.#textSize += Buffer.byteLength(text)) > this.limits.textSize)
        throw overLimit(this.limits, 'textSize', "The form's text");
      addField(this.texts, name, text);
      if (isJsonType(mimeType)) this.jsonTexts.add(text);
      this.#entries.push(Promise.resolve([name, text]));
    } catch (error) {
      this.#fail(error);
    }
  }

  #file(
    name: string,
    stream: Readable,
    sentName: string | undefined,
    kind: Pick<FilePart, 'type' | 'charset'>,
  ): void {
    // A cut-off form fails on this stream too, and would crash the process without a listener.
    stream.on('error', (error) => this.#fail(malformed(error)));
    // An empty file input sends no name and no bytes. It counts as a field, so that such parts are limited too.
    if (!this.#count(sentName ? 'files' : 'fields')) return void stream.resume();
    this.#checkText(name, sentName ?? '');

    let size = 0;
    stream.on('data', (chunk: Buffer) => {
      if (size === 0 && !sentName) this.#count('files');
      if ((size += chunk.length) > this.limits.fileSize)
        this.#fail(overLimit(this.limits, 'fileSize', `The file in ${quote(name)}`, name));
    });
    const entry = this.spool
      .take(stream)
      .then((source): [string, Value | undefined] => [
        name,
        sentName || size > 0
          ? new UploadedFile(source, { ...kind, field: name, name: fileName(sentName) }, this.keep)
          : undefined,
      ]);
    entry.catch((error: unknown) => this.#fail(error));
    this.#entries.push(entry);
  }

  async #collect(): Promise<Fields<Value>> {
    const fields = emptyFields<Value>();
    for (const [name, value] of await Promise.all(this.#entries))
      if (value !== undefined) addField(fields, name, value);
    return fields;
  }
}
