import type { Response } from 'express';
import { httpError } from '../core/http-errors.js';

/** Returns the part of `blob` that `Range` asks for, and sets the status and headers. Several ranges get all of it. */
export function requestedPart(res: Response, blob: Blob): Blob {
  const { req } = res;
  if (res.statusCode !== 200 || (req.method !== 'GET' && req.method !== 'HEAD')) return blob;
  res.setHeader('Accept-Ranges', 'bytes');
  if (req.method !== 'GET' || !/^bytes=\d*-\d*$/.test(req.headers.range ?? '') || !isSameVersion(res))
    return blob;

  const ranges = req.range(blob.size);
  if (ranges === -1) throw httpError(416, undefined, { 'Content-Range': `bytes */${blob.size}` });
  const range = Array.isArray(ranges) && ranges[0];
  if (!range) return blob;
  res.status(206).setHeader('Content-Range', `bytes ${range.start}-${range.end}/${blob.size}`);
  return blob.slice(range.start, range.end + 1, blob.type);
}

function isSameVersion(res: Response): boolean {
  const version = res.req.get('If-Range');
  if (version === undefined) return true;
  return !version.startsWith('W/') && (version === res.get('ETag') || version === res.get('Last-Modified'));
}
