import type { Request, Response } from 'express';
import { ClientLeft } from '../core/http-errors.js';
import { markBodyPutBack } from './media-types.js';

/**
 * Reads the body, and stops early once it has more than `limit` bytes. The bytes are put back, so that whoever reads
 * the request next gets all of it.
 */
export function peekBytes(req: Request, res: Response, limit: number): Promise<Buffer> {
  // Node drains only a request that nobody began to read, and the connection would stall behind this one.
  res.once('finish', () => req.resume());
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const leave = (): void => reject(new ClientLeft());
    const take = (): void => {
      // A read that finds nothing in a complete request would end the stream.
      while (req.readableLength > 0) {
        const read = req.read() as Buffer | string;
        const chunk = typeof read === 'string' ? Buffer.from(read) : read;
        chunks.push(chunk);
        size += chunk.length;
      }
      if (!req.complete && size <= limit) return;
      req.off('readable', take).off('close', leave);
      const bytes = Buffer.concat(chunks);
      // Putting the bytes back in the same tick as the last read keeps the stream from emitting 'end'.
      req.unshift(bytes);
      markBodyPutBack(req);
      resolve(bytes);
    };
    const begin = (): void => {
      if (req.destroyed) leave();
      else if (req.complete) take();
      else req.on('readable', take).on('close', leave);
    };
    // Node's parser must finish its current packet first, or listening for 'readable' would end an empty body.
    if (req.complete) begin();
    else setImmediate(begin);
  });
}
