import { httpError, type HttpError } from '../core/http-errors.js';
import { aCount, aSize, checkOptions, toBytes } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';

/** The limits on one multipart request, beyond which it gets a 413. Sizes are bytes, or text such as `'10mb'`. */
export interface UploadLimits {
  /** The largest size of one file. The default is 100 MiB. */
  fileSize?: number | string;
  /** The most files in one request. The default is 100. */
  files?: number;
  /** The most fields that are not files. The default is 1,000. */
  fields?: number;
  /** The largest size of one field that is not a file. The default is 1 MiB. */
  fieldSize?: number | string;
  /** The largest size of all such fields together. The default is 10 MiB, or `fieldSize` if that is higher. */
  textSize?: number | string;
  /** The largest size of the whole request body. The default is 1 GiB. */
  totalSize?: number | string;
}

/** The upload limits with their defaults filled in, and their sizes in bytes. */
export type Limits = Record<keyof UploadLimits, number>;

export function readLimits(limits: UploadLimits): Limits {
  checkOptions('uploads: limits', limits, {
    fileSize: aSize,
    files: aCount,
    fields: aCount,
    fieldSize: aSize,
    textSize: aSize,
    totalSize: aSize,
  });
  const { fileSize = '100mb', files = 100, fields = 1000, fieldSize = '1mb', totalSize = '1gb' } = limits;
  return {
    fileSize: toBytes(fileSize),
    files,
    fields,
    fieldSize: toBytes(fieldSize),
    textSize: toBytes(limits.textSize ?? Math.max(toBytes('10mb'), toBytes(fieldSize))),
    totalSize: toBytes(totalSize),
  };
}

export function overLimit(limits: Limits, name: keyof Limits, subject: string, field?: string): HttpError {
  const unit = name.endsWith('Size') ? ' bytes' : '';
  return problemWith(field, 413, `${subject} is over the ${name} limit of ${limits[name]}${unit}.`);
}

/** Returns an error that also lists itself as a problem of the form, so that `errorHandler` can show it. */
export function problemWith(field: string | undefined, status: number, message: string): HttpError {
  const problem: InputProblem = { in: 'body', path: field ? [field.slice(0, 200)] : [], message };
  return Object.assign(httpError(status, message), { problems: [problem] });
}
