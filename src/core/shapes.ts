import type { Request, Response } from 'express';

/**
 * Express swaps the prototypes of `req` and `res`. After that V8 gives each a hidden class of its own,
 * so every property access on them, in Node's code too, misses its cache. Deleting a property turns
 * them into dictionaries, which share one class. Nothing but the order of their keys changes.
 */
export function shareShapes(req: Request, res: Response): void {
  const { url } = req;
  delete (req as Partial<Request>).url;
  req.url = url;
  delete (res as Partial<Response>).req;
  res.req = req;
}
