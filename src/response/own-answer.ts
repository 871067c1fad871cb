import type { NextFunction, Response } from 'express';
import { errorTargetOf, setErrorTarget } from '../express/requests.js';
import { clearFreshness } from './problem.js';

type Method = (...args: unknown[]) => unknown;

/**
 * Detects that a handler sends its own response. `res.sendFile`, `res.download` and `res.render` return nothing and
 * write later, so they would otherwise be taken for an empty result.
 */
export class OwnAnswer {
  readonly #res: Response;
  #wasAskedFor = false;

  constructor(res: Response) {
    const methods = res as unknown as Record<'sendFile' | 'render', Method>;
    const { sendFile, render } = methods;
    // The functions get names first, for the reason in `Gate`'s constructor. `res.download` calls `sendFile`.
    const watchedSendFile: Method = (...args) => {
      clearHeadersOnFailure(res);
      const callback = args.findLast((argument) => typeof argument === 'function') as Method | undefined;
      let isOver = false;
      // Once the callback has been called, with or without an error, `sendFile` will write nothing more.
      const noteEnd: Method = (...outcome) => {
        isOver = true;
        this.#wasAskedFor = false;
        return callback?.(...outcome);
      };
      const result = sendFile.apply(
        res,
        args.map((argument) => (callback && argument === callback ? noteEnd : argument)),
      );
      this.#wasAskedFor = !isOver;
      return result;
    };
    const watchedRender: Method = (...args) => {
      clearHeadersOnFailure(res);
      const result = render.apply(res, args);
      // With a callback, `render` only produces the text and sends nothing.
      this.#wasAskedFor ||= !args.some((argument) => typeof argument === 'function');
      return result;
    };
    methods.sendFile = watchedSendFile;
    methods.render = watchedRender;
    this.#res = res;
  }

  /** Whether the code that returned `result` finishes the response itself. */
  isMeantBy(result: unknown): boolean {
    if (result !== undefined) return result === this.#res;
    return this.#wasAskedFor || this.#res.listenerCount('unpipe') > 0;
  }
}

/** Removes the caching headers if `sendFile` or `render` fails. Express passes their errors straight to `req.next`. */
function clearHeadersOnFailure(res: Response): void {
  const next = errorTargetOf(res.req);
  const clearingNext: NextFunction = (error?: unknown) => {
    if (!res.headersSent) clearFreshness(res);
    next?.(error);
  };
  setErrorTarget(res.req, clearingNext);
}
