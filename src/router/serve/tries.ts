// The last two steps of a request with `retry` or `idempotency`. Both need the result's bytes before the commit.
import { copyData } from '../../core/copy-data.js';
import { Redirect } from '../../core/http-errors.js';
import { Pause, settle, type Steps } from '../../core/steps.js';
import { existingHookRun } from '../../hooks/hook-run.js';
import { storage, type RequestState } from '../../request/context.js';
import { isBodyUnread } from '../../request/media-types.js';
import { Draft, keepHead } from '../../response/draft.js';
import { existingGate, gateOf } from '../../response/gate.js';
import { clearBodyHeaders } from '../../response/problem.js';
import { isStreamingResult } from '../../results/streaming.js';
import { templateOverride } from '../../templates/templates.js';
import { IDEMPOTENCY } from '../../controllers/idempotency.js';
import { KeyedRequest } from '../../transactions/idempotency/keyed-request.js';
import { RequestRetry, wantsRetry } from '../../transactions/request-retry.js';
import type { Endpoint, Offer } from '../tree/endpoint.js';
import type { Route } from '../tree/route.js';
import { callMethod } from './call-method.js';
import type { Exchange } from './exchange.js';

export function needsTries({ state, isFormPage }: Exchange, { options }: Endpoint): boolean {
  return !isFormPage && (!!options.idempotency || wantsRetry(state));
}

export function* runTries(exchange: Exchange, route: Route, offer: Offer): Steps<void> {
  const { state } = exchange;
  const options = route.endpoint.options.idempotency?.[IDEMPOTENCY];
  const keyed = options && (yield* settle(KeyedRequest.of(state, options)));
  const retry = wantsRetry(state) ? new RequestRetry(state) : undefined;
  // A method that reads the body itself would find it gone the second time.
  if (!retry || retry.isTooLate || isBodyUnread(state.req))
    return yield* runTry(exchange, route, offer, keyed);

  const rewind = keepRequest(state);
  const isWanted = (): boolean => !state.clientLeft && !exchange.interruption && !hasWritten(state);
  for (;;) {
    const scope = exchange.beginTry();
    yield new Pause((resume) => storage.run(scope, resume, undefined));
    let conflict: unknown;
    try {
      return yield* runTry(exchange, route, offer, keyed, retry);
    } catch (thrown) {
      if (hasWritten(state) || !retry.isLost(thrown)) throw thrown;
      conflict = thrown;
    } finally {
      retry.endTry();
    }
    rewind();
    if (!(yield retry.prepareNext(scope, isWanted))) throw conflict;
    // Work that the try left running may have touched the response meanwhile.
    rewind();
  }
}

function* runTry(
  exchange: Exchange,
  route: Route,
  offer: Offer,
  keyed: KeyedRequest | undefined,
  retry?: RequestRetry,
): Steps<void> {
  const { state } = exchange;
  const { res } = state;
  const draft = new Draft(res);
  try {
    yield* existingHookRun(state)?.before() ?? [];
    exchange.throwIfInterrupted();
    if (keyed && !res.headersSent) draft.body = yield* settle(keyed.claim());
    exchange.throwIfInterrupted();
    if (!draft.body && !res.headersSent) yield* callMethod(exchange, route, offer, draft);
  } catch (thrown) {
    if (!(thrown instanceof Redirect) || thrown.internal || res.headersSent || exchange.interruption)
      throw thrown;
    clearBodyHeaders(res);
    draft.capture(() => thrown.send(res));
  }
  if (!draft.body) return;
  if (keyed) yield keyed.save(draft.body);
  // A timeout may have answered by now.
  exchange.throwIfInterrupted();
  if (res.headersSent) return;
  const body = retry ? yield* gateOf(state).runAhead(draft.body, retry.isLost) : draft.body;
  res.end(body?.length ? body : undefined);
}

function hasWritten(state: RequestState): boolean {
  return (
    state.res.headersSent || !!existingGate(state)?.hasBegun || isStreamingResult.get(state) !== undefined
  );
}

/** Returns a function that puts back what a try may change of the request and its response. */
function keepRequest(state: RequestState): () => void {
  const restoreHead = keepHead(state.res);
  const input = copyData<[unknown[], unknown]>([state.args, state.req.body]);
  const req = state.req as { session?: object; sessionID?: string; user?: unknown };
  const { session, sessionID, user } = req;
  const [sessionData, locals] = [copyData({ ...session }), { ...state.res.locals }];
  const [template, error] = [templateOverride.get(state), state.error];
  return () => {
    restoreHead();
    [state.args, state.req.body] = copyData(input);
    if (session) refill(session, copyData(sessionData));
    // Signing in or out replaces these.
    if (req.session !== session) Object.assign(req, { session, sessionID });
    if (req.user !== user) req.user = user;
    refill(state.res.locals, locals);
    templateOverride.set(state, template);
    state.error = error;
  };
}

/** Changes the object itself, since the middleware that made it keeps hold of it. */
function refill(target: object, fields: object): void {
  for (const key of Object.keys(target)) if (!Object.hasOwn(fields, key)) Reflect.deleteProperty(target, key);
  for (const [key, value] of Object.entries(fields)) Reflect.set(target, key, value);
}
