import type { IncomingMessage } from 'node:http';
import { messageOf } from '../core/errors.js';
import { ClientLeft, httpError } from '../core/http-errors.js';

/** Whether the body is just its bytes, of a known length, and still to come. Any other is left to body-parser. */
export function isPlainBody(req: IncomingMessage, limit: number): boolean {
  const { headers } = req;
  return (
    Number(headers['content-length']) <= limit &&
    headers['content-encoding'] === undefined &&
    headers['transfer-encoding'] === undefined &&
    req.readable &&
    !req.readableEncoding &&
    req.socket.readable
  );
}

export function readPlainBody(req: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let missing = Number(req.headers['content-length']);
    let hasEnded = false;
    req.on('data', (chunk: Buffer) => {
      if ((missing -= chunk.length) >= 0) chunks.push(chunk);
    });
    req.on('end', () => {
      hasEnded = true;
      // Node's own parser sees to the length, but an adapter's request may not.
      if (missing !== 0)
        reject(httpError(400, 'The body is not valid data: request size did not match content length.'));
      else resolve(chunks.length === 1 ? (chunks.pop() as Buffer) : Buffer.concat(chunks.splice(0)));
    });
    req.on('error', (error) =>
      reject(
        req.destroyed ? new ClientLeft() : httpError(400, `The body is not valid data: ${messageOf(error)}.`),
      ),
    );
    req.on('close', () => hasEnded || reject(new ClientLeft()));
  });
}
