import type { Response } from 'express';
import { httpError } from '../core/http-errors.js';
import { lastModifiedOf } from './conditions.js';
import { parseHttpDate } from './http-date.js';

/** Returns the part of `blob` that `Range` asks for, and sets the status and headers. Several ranges get all of it. */
export function requestedPart(res: Response, blob: Blob): Blob {
  const { req } = res;
  if (res.statusCode !== 200 || (req.method !== 'GET' && req.method !== 'HEAD')) return blob;
  res.setHeader('Accept-Ranges', 'bytes');
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(req.headers.range ?? '') ?? [];
  if (req.method !== 'GET' || (!first && !last) || !isSameVersion(res)) return blob;

  // With no first byte, the other number counts from the end.
  const start = first ? Number(first) : Math.max(blob.size - Number(last), 0);
  const end = Math.min(first && last ? Number(last) : Infinity, blob.size - 1);
  if (blob.size === 0 && !first) return blob;
  if (start > end) throw httpError(416, undefined, { 'Content-Range': `bytes */${blob.size}` });
  res.status(206).setHeader('Content-Range', `bytes ${start}-${end}/${blob.size}`);
  return blob.slice(start, end + 1, blob.type);
}

function isSameVersion(res: Response): boolean {
  const version = res.req.get('If-Range');
  if (version === undefined) return true;
  if (version.startsWith('W/')) return false;
  return (
    version === res.get('ETag') ||
    version === res.get('Last-Modified') ||
    parseHttpDate(version) === lastModifiedOf(res)
  );
}
