import type { Request, Response } from 'express';

/** `shareShapes` was measured to help on Node 20 and 22, but to cost a third on Node 24, whose V8 does not need it. */
const HELPS = Number.parseInt(process.versions.v8) < 13;

/**
 * Express swaps the prototypes of `req` and `res`. After that V8 gives each a hidden class of its own,
 * so every property access on them, in Node's code too, misses its cache. Deleting a property turns
 * them into dictionaries, which share one class. Nothing but the order of their keys changes.
 */
export function shareShapes(req: Request, res: Response): void {
  if (!HELPS) return;
  const { url } = req;
  delete (req as Partial<Request>).url;
  req.url = url;
  delete (res as Partial<Response>).req;
  res.req = req;
}
