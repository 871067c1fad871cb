import type { Response } from 'express';

type Method = (...args: unknown[]) => unknown;

/** `res.sendFile`, `res.download` and `res.render` return nothing and write later, which would pass for an empty result. */
export class OwnAnswer {
  readonly #res: Response;
  #wasAskedFor = false;

  constructor(res: Response) {
    const methods = res as unknown as Record<'sendFile' | 'render', Method>;
    const { sendFile, render } = methods;
    // Named first, for the reason given in the gate. `download` calls `sendFile`.
    const watchedSendFile: Method = (...args) => {
      const result = sendFile.apply(res, args);
      this.#wasAskedFor = true;
      return result;
    };
    const watchedRender: Method = (...args) => {
      const result = render.apply(res, args);
      // With a callback, it only gives the text.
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
