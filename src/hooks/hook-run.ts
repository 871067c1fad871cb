import { asError } from '../core/errors.js';
import { abandonmentIn, ClientLeft, Redirect } from '../core/http-errors.js';
import { report } from '../core/report.js';
import { isThenable, settle, type Steps } from '../core/steps.js';
import { addPendingTasks, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import { refreshQuery } from '../request/url.js';
import { gateOf, ORDER, type Gate } from '../response/gate.js';
import { discard, isWebResponse } from '../response/stream.js';
import { mergeHooks, type Hook } from './hook.js';
import { Settlement } from './settlement.js';

const hookRuns = slot<HookRun>('hook run');

const NONE: readonly Hook[] = [];

/** True on a hook whose `before` takes something scarce, such as a connection. */
export const WAITS_FOR_BODY = Symbol.for('express-pecan waits for the body');
type Waiting = { [WAITS_FOR_BODY]?: boolean };

/** `mergeHooks` for lists that are already in order, without the cost in the usual case of one list. */
function join(hooks: readonly Hook[], more: readonly Hook[]): readonly Hook[] {
  return hooks.length === 0 ? more : mergeHooks(hooks, more);
}

/** One request's hooks, from every source, in one order. */
export class HookRun {
  readonly settlement: Settlement;
  /** Every hook whose request began. Each is owed one `after`. */
  all = NONE;
  /** From `hooks()`: they cover whatever serves the request. */
  global = NONE;
  /** From the current router and its controllers: they cover one dispatch. */
  scoped = NONE;

  readonly #state: RequestState;
  readonly #gate: Gate;
  readonly #pendingTasks: number = 0;
  #unrouted: Hook[] = [];
  #seenError: unknown;
  /** The hooks whose `before` waits for a plain route's body parser. */
  #afterParser = NONE;

  constructor(state: RequestState) {
    this.#state = state;
    this.#gate = gateOf(state);
    this.settlement = new Settlement(state, this.#gate);
    if (this.#gate.hasBegun) return;
    // A read whose client has left has nothing to store, and its route may never end it.
    this.#pendingTasks = state.req.method === 'GET' ? 0 : 1;
    addPendingTasks(state, this.#pendingTasks);
    this.#gate.add(ORDER.hooks, () => this.#after());
  }

  /** `hooks` must be in order. One that is attached twice still runs once. */
  attach(hooks: readonly Hook[], scope: 'global' | 'scoped'): void {
    for (const hook of hooks) if (!this.all.includes(hook)) this.#unrouted.push(hook);
    this.all = join(this.all, hooks);
    this[scope] = join(this[scope], hooks);
  }

  /** The router is done with a dispatch, and its hooks cover nothing that follows. */
  endScope(): void {
    this.scoped = NONE;
  }

  /** Runs `onRoute` for the hooks attached since the last call. Returns whether the request has been answered. */
  *onRoute(): Steps<boolean> {
    const { req, res } = this.#state;
    const { url } = req;
    for (let hook; (hook = this.#unrouted.shift());) {
      const result = hook.onRoute?.(this.#state);
      if (isThenable(result)) yield result;
      if (res.headersSent) break;
    }
    if (req.url !== url) refreshQuery(req);
    return res.headersSent;
  }

  *before(hooks = join(this.global, this.scoped)): Steps<void> {
    this.#afterParser = NONE;
    for (const hook of hooks) {
      const result = hook.before?.(this.#state);
      if (isThenable(result)) yield result;
      if (this.#state.res.headersSent) return;
    }
  }

  /** For a plain route. A hook that must not wait on a slow client, and those after it, wait for its parser as in the router. */
  *beforeRoute(due: readonly Hook[], hasParser: boolean): Steps<void> {
    const hooks = [...this.#afterParser, ...due];
    const first = hasParser ? hooks.findIndex((hook) => (hook as Waiting)[WAITS_FOR_BODY]) : -1;
    yield* this.before(first < 0 ? hooks : hooks.slice(0, first));
    if (first >= 0) this.#afterParser = hooks.slice(first);
  }

  get isWaitingForParser(): boolean {
    return this.#afterParser.length > 0;
  }

  afterParser(): Steps<void> {
    return this.before(this.#afterParser);
  }

  /** Gives the answer of the first hook that has one, or else the error, which a hook may replace by throwing. */
  *onError(thrown: unknown): Steps<unknown> {
    if (thrown === this.#seenError) return thrown;
    let error = thrown;
    let answer: Response | Redirect | undefined;
    for (const hook of join(this.global, this.scoped).toReversed()) {
      try {
        const result = yield* settle(hook.onError?.(this.#state, error));
        if (isWebResponse(result) && !answer) answer = result;
        else if (isWebResponse(result)) discard(result);
      } catch (replacement) {
        if (replacement instanceof Redirect) answer ??= replacement;
        else error = asError(replacement);
      }
    }
    this.#seenError = error;
    return answer ?? error;
  }

  *#after(): Steps<void> {
    const hooks = this.all;
    addPendingTasks(this.#state, -this.#pendingTasks);
    for (let at = hooks.length - 1; at >= 0; at--) {
      try {
        const result = (hooks[at] as Hook).after?.(this.#state);
        if (isThenable(result)) yield result;
      } catch (error) {
        this.#gate.fail('an after hook failed', asError(error));
      }
    }
  }
}

export function hookRunOf(state: RequestState): HookRun {
  return hookRuns.get(state) ?? hookRuns.set(state, new HookRun(state));
}

/** Absent until a hook is attached. */
export function existingHookRun(state: RequestState): HookRun | undefined {
  return hookRuns.get(state);
}

/**
 * Records what was thrown and shows it to the `onError` hooks. Gives what should answer: a web
 * `Response`, a redirect, `ClientLeft` or an error.
 */
export function* handleThrown(state: RequestState, thrown: unknown): Steps<unknown> {
  if (thrown instanceof Redirect || thrown instanceof ClientLeft) return thrown;
  const abandonment = (state.res.headersSent || state.clientLeft) && abandonmentIn(thrown);
  if (abandonment) {
    // Given to Express, it would cut a connection that may be serving its next request by now.
    if (abandonment.losesWork) report('work was refused after its rollback', thrown);
    return new ClientLeft();
  }
  const error = asError(thrown);
  // Once the head is on its way the outcome is settled. A rollback now would disown a 200.
  const isLate = state.res.headersSent;
  if (!isLate) state.error = error;
  const hookRun = hookRuns.get(state);
  if (!hookRun) return error;
  const outcome = yield* hookRun.onError(error);
  if (!isLate) return outcome;
  discard(outcome);
  return error;
}
