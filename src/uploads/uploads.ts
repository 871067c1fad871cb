import { mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { Readable } from 'node:stream';
import type { RequestHandler } from 'express';
import { PecanError } from '../core/errors.js';
import { anObject, aString, checkOptions } from '../core/options.js';
import { markBodyRead } from '../express/requests.js';
import { addPendingTasks, stateOf } from '../request/context.js';
import { whenFinished } from '../request/finished.js';
import { partialForm } from '../request/form.js';
import { jsonParts } from '../request/json-text.js';
import { essenceOf, isBodyUnread, MULTIPART } from '../request/media-types.js';
import { readLimits, type UploadLimits } from './limits.js';
import { MultipartReader } from './multipart.js';
import { Spool } from './spool.js';

/** The options of `uploads`. */
export interface UploadOptions {
  /** The limits on the size and number of files and fields. */
  limits?: UploadLimits;
  /** The folder for the temp files of large uploads. The default is the system's temp folder. */
  directory?: string;
}

/**
 * Parses multipart forms into `req.body`, where each file is an `UploadedFile`.
 * @example app.post('/covers', uploads({ limits: { fileSize: '5mb' } }), saveCover);
 */
export function uploads(options: UploadOptions = {}): RequestHandler {
  checkOptions('uploads', options, { limits: anObject, directory: aString });
  const limits = readLimits(options.limits ?? {});
  const directory = resolve(options.directory ?? tmpdir());
  mkdirSync(directory, { recursive: true, mode: 0o700 });

  return function uploads(req, res, next) {
    if (essenceOf(req.headers['content-type']) !== MULTIPART || !isBodyUnread(req)) return next();
    markBodyRead(req);
    const state = stateOf(req, res);
    const remove = (): void => void spool.remove().finally(() => addPendingTasks(state, -1));
    // Temp files stay until the request is idle, since a method or a `saveTo` may outlast the response.
    const spool: Spool = new Spool(directory, () => {
      addPendingTasks(state, 1);
      whenFinished(res, () => state.whenIdle(remove));
    });
    const keep = (copy: Promise<void>): Promise<void> => {
      state.beginWork();
      return copy.finally(() => state.endWork());
    };

    const reader = new MultipartReader(limits, spool, keep);
    // Going through a promise also restores the async context, which busboy's callbacks lose.
    reader.read(req).then(
      (fields) => {
        req.body = fields;
        jsonParts.set(state, reader.jsonTexts);
        req.pipe = refuseSecondReader;
        next();
      },
      (error: unknown) => {
        partialForm.set(state, reader.texts);
        return spool.remove().then(() => next(error));
      },
    );
  };
}

/** Replaces `req.pipe` once the body is read. Otherwise multer would blame the client, and a proxy would hang. */
function refuseSecondReader<T extends NodeJS.WritableStream>(
  this: Readable,
  reader: T,
  options?: { end?: boolean },
): T {
  if (reader.listenerCount('error') === 0) return Readable.prototype.pipe.call(this, reader, options) as T;
  const message =
    'uploads() has read this form already, so multer or a proxy cannot. Mount uploads() after their routes, or put it in the use list of the router.';
  process.nextTick(() => reader.emit('error', new PecanError('PECAN_BODY_ALREADY_READ', message)));
  return reader;
}
