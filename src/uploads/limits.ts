import { httpError, type HttpError } from '../core/http-errors.js';
import { aCount, aSize, checkOptions, toBytes } from '../core/options.js';

/** Sizes are bytes, or text such as `'10mb'`. */
export interface UploadLimits {
  /** For each file. 100 MiB unless given. */
  fileSize?: number | string;
  /** 100 unless given. */
  files?: number;
  /** 1,000 unless given. */
  fields?: number;
  /** For each field that is not a file. 1 MiB unless given. */
  fieldSize?: number | string;
  /** For the whole request body. 1 GiB unless given. */
  totalSize?: number | string;
}

export type Limits = Record<keyof UploadLimits, number>;

export function readLimits(limits: UploadLimits): Limits {
  checkOptions('uploads: limits', limits, {
    fileSize: aSize,
    files: aCount,
    fields: aCount,
    fieldSize: aSize,
    totalSize: aSize,
  });
  const { fileSize = '100mb', files = 100, fields = 1000, fieldSize = '1mb', totalSize = '1gb' } = limits;
  return {
    fileSize: toBytes(fileSize),
    files,
    fields,
    fieldSize: toBytes(fieldSize),
    totalSize: toBytes(totalSize),
  };
}

export function overLimit(limits: Limits, name: keyof Limits, subject: string): HttpError {
  const unit = name.endsWith('Size') ? ' bytes' : '';
  return httpError(413, `${subject} is over the ${name} limit of ${limits[name]}${unit}.`);
}
