// A method's stages with nothing between them, chained by callbacks, which cost less than a generator does.
import { isThenable, run, type Steps } from '../../core/steps.js';
import type { Match } from '../match/outcome.js';
import type { Exchange } from './exchange.js';
import { MethodCall, settleOn } from './method-call.js';

/** For a prepared route of a request that has no hooks so far. */
export function isDirect({ settings, state, forwards }: Exchange, { guards, route }: Match): boolean {
  return (
    guards.length +
      route.branch.hooks.length +
      route.endpoint.middlewares.length +
      settings.use.length +
      forwards ===
      0 &&
    !state.res.headersSent &&
    state.req.method !== 'OPTIONS'
  );
}

export function serveDirectly(
  exchange: Exchange,
  match: Match,
  onThrown: (thrown: unknown) => void,
  onAnswered: () => void,
): void {
  let call: MethodCall;

  function fail(thrown: unknown): void {
    call?.noteEnd();
    onThrown(thrown);
  }

  function bind(body?: Buffer): void {
    let binding: Steps<void> | undefined;
    try {
      binding = call.bind(body);
    } catch (thrown) {
      return fail(thrown);
    }
    if (binding) run(binding, fail, invoke);
    else invoke();
  }

  function invoke(): void {
    if (exchange.state.res.headersSent) return onAnswered();
    let result;
    try {
      result = call.invoke();
      if (isThenable(result)) return void Promise.resolve(result).then(deliver, fail);
    } catch (thrown) {
      return fail(thrown);
    }
    deliver(result);
  }

  function deliver(result: unknown): void {
    let rest: Steps<void> | undefined;
    try {
      call.noteEnd();
      rest = call.deliver(result);
    } catch (thrown) {
      return fail(thrown);
    }
    if (rest) run(rest, fail, onAnswered);
    else onAnswered();
  }

  let reading;
  try {
    exchange.reach(match);
    settleOn(exchange, match);
    call = new MethodCall(exchange, match);
    reading = call.readBody();
  } catch (thrown) {
    return fail(thrown);
  }
  if (reading) reading.then(bind, fail);
  else bind();
}
