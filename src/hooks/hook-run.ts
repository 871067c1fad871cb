import { asError } from '../core/errors.js';
import { abandonmentIn, ClientLeft, Redirect, reasonBehind } from '../core/http-errors.js';
import { report } from '../core/report.js';
import { isThenable, Pause, settle, type Steps } from '../core/steps.js';
import { addPendingTasks, type RequestState, type Scope } from '../request/context.js';
import { slot } from '../request/slot.js';
import { refreshQuery } from '../request/url.js';
import { gateOf, ORDER, type Gate } from '../response/gate.js';
import { discard, isWebResponse } from '../response/stream.js';
import { mergeHooks, type Hook } from './hook.js';
import { Settlement } from './settlement.js';

const hookRuns = slot<HookRun>('hook run');

const NONE: readonly Hook[] = [];

/** A hook sets this if its `before` takes something scarce, such as a connection, and so must wait for the body. */
export const WAITS_FOR_BODY = Symbol.for('express-pecan waits for the body');
type Waiting = { [WAITS_FOR_BODY]?: boolean };

/** A hook has this method if it must take back a method's work when `passOn` is called. */
export const UNDO = Symbol.for('express-pecan undo');
type Undoing = { [UNDO]?(state: RequestState, methodScope: Scope | undefined): unknown };

/** A phase whose type promises a promise returns this when it has nothing to wait for, and is then not waited for. */
export const DONE: Promise<void> = Promise.resolve();

function isPending(result: unknown): result is PromiseLike<unknown> {
  return result !== DONE && isThenable(result);
}

type Enter = (work: () => void) => void;
const nextContexts = slot<Enter>('next async context');

/** Has the request go on inside `enter`, once the running `onRoute` or `before` has finished. */
export function continueIn(state: RequestState, enter: Enter): void {
  nextContexts.set(state, enter);
}

function* waitFor(state: RequestState, phase: PromiseLike<unknown>): Steps<void> {
  yield phase;
  const enter = nextContexts.get(state);
  if (!enter) return;
  nextContexts.set(state, undefined);
  yield new Pause((resume) => enter(() => resume(undefined)));
}

/** Merges two sorted lists of hooks, and skips the sort in the usual case that the first is empty. */
function join(hooks: readonly Hook[], more: readonly Hook[]): readonly Hook[] {
  return hooks.length === 0 ? more : mergeHooks(hooks, more);
}

/** Runs one request's hooks, from `hooks()`, routers and controllers alike, in one order of priority. */
export class HookRun {
  readonly settlement: Settlement;
  /** Every hook that has been attached to the request. Each gets one call of `after`, or with `retry` one for each try that gets that far. */
  all = NONE;
  /** The hooks from `hooks()`, which apply to whatever serves the request. */
  global = NONE;
  /** The hooks of the current router and its controllers, which apply to one dispatch only. */
  scoped = NONE;

  readonly #state: RequestState;
  readonly #gate: Gate;
  #pendingTasks = 0;
  #unrouted: Hook[] = [];
  #seenError: unknown;
  /** The hooks whose `before` waits for a plain route's body parser. */
  #afterParser = NONE;

  constructor(state: RequestState) {
    this.#state = state;
    this.#gate = gateOf(state);
    this.settlement = new Settlement(state, this.#gate);
    if (this.#gate.hasBegun) return;
    // A shutdown need not wait for a GET whose client has left: it stores nothing, and its route may never end it.
    this.#pendingTasks = state.req.method === 'GET' ? 0 : 1;
    addPendingTasks(state, this.#pendingTasks);
    this.#gate.add(ORDER.hooks, () => this.#after());
  }

  /** Adds `hooks`, which must be sorted by priority. A hook that is attached twice still runs once. */
  attach(hooks: readonly Hook[], scope: 'global' | 'scoped'): void {
    for (const hook of hooks) if (!this.all.includes(hook)) this.#unrouted.push(hook);
    this.all = join(this.all, hooks);
    this[scope] = join(this[scope], hooks);
  }

  /** Call this when the router has finished a dispatch, so that its hooks do not apply to what follows. */
  endScope(): void {
    this.scoped = NONE;
  }

  /** Runs `onRoute` for the hooks attached since the last call. Returns whether the request has been answered. */
  *onRoute(): Steps<boolean> {
    const { req, res } = this.#state;
    const { url } = req;
    for (let hook; (hook = this.#unrouted.shift());) {
      const result = hook.onRoute?.(this.#state);
      if (isPending(result)) yield* waitFor(this.#state, result);
      if (res.headersSent) break;
    }
    if (req.url !== url) refreshQuery(req);
    return res.headersSent;
  }

  *before(hooks = join(this.global, this.scoped)): Steps<void> {
    this.#afterParser = NONE;
    for (const hook of hooks) {
      const result = hook.before?.(this.#state);
      if (isPending(result)) yield* waitFor(this.#state, result);
      if (this.#state.res.headersSent) return;
    }
  }

  /** Runs `before` for a plain route. If it has a body parser, hooks from the first `WAITS_FOR_BODY` on are deferred. */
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

  /**
   * Runs the `onError` hooks. Returns the first response or redirect from one, or else the error, which one may
   * replace.
   */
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
    this.#pendingTasks = 0;
    for (let at = hooks.length - 1; at >= 0; at--) {
      try {
        const result = (hooks[at] as Hook).after?.(this.#state);
        if (isPending(result)) yield result;
      } catch (error) {
        this.#gate.fail('an after hook failed', asError(error));
      }
    }
  }
}

export function hookRunOf(state: RequestState): HookRun {
  return hookRuns.get(state) ?? hookRuns.set(state, new HookRun(state));
}

/** Returns the request's `HookRun`, or `undefined` if no hook has been attached. */
export function existingHookRun(state: RequestState): HookRun | undefined {
  return hookRuns.get(state);
}

/**
 * Records what was thrown and passes it to the `onError` hooks. Returns what to answer with: a web `Response`, a
 * redirect, `ClientLeft` or an error.
 */
export function* handleThrown(state: RequestState, caught: unknown): Steps<unknown> {
  const thrown = reasonBehind(caught);
  // A redirect that kept a transaction from beginning is no success to commit.
  if (thrown !== caught && thrown instanceof Redirect && !state.res.headersSent)
    state.error = asError(caught);
  if (thrown instanceof Redirect || thrown instanceof ClientLeft) return thrown;
  const abandonment = (state.res.headersSent || state.clientLeft) && abandonmentIn(thrown);
  if (abandonment) {
    // Express would destroy the connection for this error, though it may already be serving its next request.
    if (abandonment.losesWork) report('work was refused after its rollback', thrown);
    return new ClientLeft();
  }
  const error = asError(thrown);
  // Once the status and headers are sent, the outcome is fixed. Recording the error could roll back a 200's work.
  const isLate = state.res.headersSent;
  if (!isLate) state.error = error;
  const hookRun = hookRuns.get(state);
  if (!hookRun) return error;
  const outcome = yield* hookRun.onError(error);
  if (!isLate) return outcome;
  discard(outcome);
  return error;
}

/** Has the hooks take back what they did for a method that has called `passOn`. */
export function* undoHooks(state: RequestState, methodScope: Scope | undefined): Steps<void> {
  for (const hook of hookRuns.get(state)?.all ?? [])
    yield* waitFor(state, Promise.resolve((hook as Undoing)[UNDO]?.(state, methodScope)));
}
