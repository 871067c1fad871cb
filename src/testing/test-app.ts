import type { Express, Request, RequestHandler } from 'express';
import type { Config } from '../app/config-types.js';
import { publishConfig, resolveConfig, setUp } from '../app/config.js';
import { loadConfig } from '../app/load-config.js';
import { assembleApp } from '../app/make-app.js';
import { PecanError } from '../core/errors.js';
import { stateOf, storage, type RequestState } from '../request/context.js';
import { rendering } from '../results/responder.js';

/** What a controller method rendered, as `rendered` reports it. */
export interface Rendered {
  /** The name of the template, or undefined if the method has none. */
  template: string | undefined;
  /** What the method returned. */
  // It is `any` so that a test can reach into it without a cast.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  namespace: any;
}

const HEADER = 'x-pecan-test-id';
const REMEMBERED = 1000;
const states = new Map<string, RequestState>();
let count = 0;

const record: RequestHandler = (req: Request & { pecanTestId?: string }, res, next) => {
  // The subrequest for an error page inherits the id, so its state replaces that of the failed request.
  req.pecanTestId ??= String(++count);
  states.set(req.pecanTestId, stateOf(req, res)).delete(String(count - REMEMBERED));
  res.setHeader(HEADER, req.pecanTestId);
  storage.run(stateOf(req, res), next);
};

/**
 * Builds the app from a config or a config file, ready for supertest. It runs `setup`, and starts no plugins.
 * @example const response = await request(await loadTestApp(config)).get('/');
 */
export async function loadTestApp(config?: Config | string): Promise<Express> {
  const loaded = typeof config === 'object' ? resolveConfig(config, 'The config') : await loadConfig(config);
  publishConfig(loaded);
  await setUp(loaded);
  return assembleApp(loaded, [record]);
}

/**
 * Returns the template and the variables behind a response from `loadTestApp`'s app.
 * @example assert.equal(rendered(response).template, 'index.html');
 */
export function rendered({ headers }: { headers: Record<string, unknown> | Headers }): Rendered {
  const id = headers instanceof Headers ? headers.get(HEADER) : headers[HEADER];
  const state = states.get(String(id));
  if (!state)
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `rendered() needs one of the last ${REMEMBERED} responses of an app from loadTestApp, other than a static file.`,
    );
  return { template: rendering.get(state)?.template, namespace: rendering.get(state)?.result };
}
