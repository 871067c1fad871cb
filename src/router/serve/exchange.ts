import type { NextFunction, Request } from 'express';
import { matchedMetadata } from '../../controllers/matched-metadata.js';
import type { Middleware } from '../../controllers/middlewares.js';
import { isErrorToExpress, PecanError } from '../../core/errors.js';
import { existingHookRun, HookRun, hookRunOf } from '../../hooks/hook-run.js';
import type { Hook } from '../../hooks/hook.js';
import { bindBodyEvents } from '../../request/bind-body-events.js';
import { refuseUnreadBody } from '../../request/body.js';
import { storage, type RequestState, type Scope } from '../../request/context.js';
import { essenceOf, isBodyUnread, MULTIPART } from '../../request/media-types.js';
import { refreshQuery } from '../../request/url.js';
import { answerStyle, type AnswerStyle } from '../../response/answer-style.js';
import { existingGate } from '../../response/gate.js';
import { clearBodyHeaders, clearFreshness } from '../../response/problem.js';
import type { Interruptible } from '../../results/responder.js';
import { activeTemplates, Templates } from '../../templates/templates.js';
import type { Match, Outcome, PendingLookup } from '../match/outcome.js';
import { Branch } from '../tree/branch.js';
import { functionOf } from '../tree/node.js';
import type { Route } from '../tree/route.js';
import { countReads, PassedGuards } from './passed-guards.js';
import { clearRouting, firstMatch, setRoutingAside } from './routing-state.js';
import type { Settings } from './settings.js';

const MAX_FORWARDS = 10;

/** What the request was like when Express gave it to the router, to be put back when it leaves. */
interface Arrival {
  url: string;
  method: string;
  status: number;
  route: unknown;
  params: Request['params'];
  templates: Templates | undefined;
  style: AnswerStyle | undefined;
  /** Restores the outer router's route. It is present when this router runs among the middlewares of another. */
  restoreOuterRouting: (() => void) | undefined;
}

/** An error that ended a `use` list or a `__use__`, and the middleware at which it began. */
interface MiddlewareFailure {
  middleware: Middleware;
  error: unknown;
}

/** Tracks one request while it is in one router, and keeps the context and Express's `req` in step with its progress. */
export class Exchange implements Interruptible {
  /** The steps taken, for `debug` and `pecan explain`. */
  readonly trace: string[] | undefined;
  /** What is left of the router's `use` list. Each of it runs once, though an internal redirect finds a second method. */
  routerMiddlewares: readonly Middleware[];
  /** Whether the handlers of `fromExpress` have the request. What they do to the response, or pass to `next`, stands. */
  runsExpressHandlers = false;

  readonly #arrival: Arrival;
  #branch: Branch | undefined;
  #route: Route | undefined;
  #isAdmitted = false;
  #middlewareFailure: MiddlewareFailure | undefined;
  #passedGuards: PassedGuards | undefined;
  #methodScope: Scope | undefined;
  #forwards = 0;
  #interruption: unknown;
  /** Holds the failed request's body and status while the page of `errorHandler` is being made. */
  #formPage: { body: unknown; status: number } | undefined;
  #hasCalledMethod = false;
  /** `req.url` as the middlewares of a `fromExpress` route got it. */
  #urlOfExpressRoute: string | undefined;
  #hasLeft = false;

  constructor(
    readonly settings: Settings,
    readonly state: RequestState,
    readonly next: NextFunction,
  ) {
    const { req, res } = state;
    this.trace = settings.debug ? [] : undefined;
    this.routerMiddlewares = settings.use;
    this.#arrival = {
      url: req.url,
      method: req.method,
      status: res.statusCode,
      route: req.route,
      params: req.params,
      templates: activeTemplates.get(state),
      style: answerStyle.get(state),
      restoreOuterRouting: state.reachedRoute && setRoutingAside(state),
    };
    activeTemplates.set(state, settings.templates);
    answerStyle.set(state, settings.style);
  }

  /** `req.url` as Express gave it, before any hook or internal redirect changed it. */
  get hostUrl(): string {
    return this.#arrival.url;
  }

  get mountParams(): Request['params'] {
    return this.#arrival.params ?? {};
  }

  /** The route that the URL has led to, once it has. */
  get route(): Route | undefined {
    return this.#route;
  }

  /** Whether the request has passed every check and middleware of its route. */
  get isAdmitted(): boolean {
    return this.#isAdmitted;
  }

  get middlewareFailure(): MiddlewareFailure | undefined {
    return this.#middlewareFailure;
  }

  /** The guards that need not run again. */
  get passedGuards(): PassedGuards {
    return (this.#passedGuards ??= new PassedGuards());
  }

  /** How many internal redirects there have been. */
  get forwards(): number {
    return this.#forwards;
  }

  /** Whether the request is being served the page of `errorHandler`. */
  get isFormPage(): boolean {
    return this.#formPage !== undefined;
  }

  /** The error of a middleware that failed after calling `next`, as a timeout does. It wins over the method's result. */
  get interruption(): unknown {
    return this.#interruption;
  }

  /** Makes `error` the interruption. Returns false if there is one already, or if the request has left. */
  interruptWith(error: unknown): boolean {
    if (this.#hasLeft || this.#interruption) return false;
    this.#interruption = error;
    return true;
  }

  throwIfInterrupted(): void {
    if (this.#interruption) throw this.#interruption;
  }

  /** Attaches `hooks` for this dispatch, and gives the request's hooks, if it has any from anywhere. */
  attachHooks(hooks: readonly Hook[]): HookRun | undefined {
    if (hooks.length > 0) hookRunOf(this.state).attach(hooks, 'scoped');
    return existingHookRun(this.state);
  }

  /** Notes the controller whose code runs next, so that its `__hooks__` hear of a failure there. */
  enter(branch: Branch | undefined): void {
    this.#branch = branch;
  }

  /** Attaches the `__hooks__` of the controller whose code has failed. */
  attachHooksForError(): void {
    this.attachHooks(this.#branch?.hooks ?? []);
  }

  /** Tells the context, and Express's `req`, how far the URL has led. */
  reach(point: Outcome | PendingLookup): void {
    const { state } = this;
    const { pattern } = point.route ?? point.branch;
    const params = pattern.paramsOf(point);
    const ofMount = this.#arrival.params;
    const method = 'verb' in point ? point.verb : state.req.method;
    this.#route = point.route;
    state.reachedRoute = { pattern: pattern.text, method, ids: pattern.idsOf(point), params };
    state.controller = point.branch.node.controller;
    state.req.route = pattern.expressRoute;
    // The mount's names win, so that no id can pose as, say, the tenant.
    state.req.params = pattern.hasParams ? ({ ...params, ...ofMount } as Request['params']) : ofMount;
    if (point.kind === 'pending') countReads(state, ofMount);
    if (point.kind !== 'match') return;
    state.reachedAction = point.route.endpoint.name;
    state.label = point.route.endpoint.label;
  }

  /** Records the matched route for transactions and events. Call it only after the route's guards have passed. */
  recordMatch(match: Match): void {
    matchedMetadata.set(this.state, match.route.metadata);
    if (!firstMatch.get(this.state)) firstMatch.set(this.state, match);
    this.#branch = match.route.branch;
  }

  failInMiddleware(middleware: Middleware, error: unknown): never {
    this.#middlewareFailure = { middleware, error };
    throw error;
  }

  admit(): void {
    this.#isAdmitted = true;
  }

  /** Prepares for the method's call. Its status is that of a failed form, or else the one that it has declared. */
  beginMethod(declaredStatus: number | undefined): void {
    const { state } = this;
    const status = this.#formPage?.status ?? declaredStatus;
    if (status) state.res.statusCode = status;
    if (isBodyUnread(state.req)) {
      bindBodyEvents(state);
      // A multipart form that nothing has parsed must not look like an empty one.
      if (essenceOf(state.req.headers['content-type']) === MULTIPART) state.refuseBody = refuseUnreadBody;
    }
    existingGate(state)?.watchEnd();
    this.#hasCalledMethod = true;
  }

  /** Calls the method. With hooks it gets a scope of its own, by which they know the work that it leaves running. */
  callMethod({ branch: { node }, endpoint }: Route): unknown {
    const { state } = this;
    const method = functionOf(node, endpoint);
    if (!existingHookRun(state)) return method.apply(node.controller, state.args);
    return storage.run((this.#methodScope ??= { state }), Reflect.apply, method, node.controller, state.args);
  }

  /** The scope in which the method was called, if it had its own. */
  get methodScope(): Scope | undefined {
    return this.#methodScope;
  }

  /** Gives a try a scope of its own, which its `before` hooks and its method share. */
  beginTry(): Scope {
    return (this.#methodScope = { state: this.state, isTry: true });
  }

  /** Returns the method's scope, and has the next method get a new one. */
  takeMethodScope(): Scope | undefined {
    const scope = this.#methodScope;
    this.#methodScope = undefined;
    return scope;
  }

  beginExpressRoute(): void {
    this.#urlOfExpressRoute = this.state.req.url;
  }

  beginExpressHandlers(status: number | undefined): void {
    this.beginMethod(status);
    this.endMethod();
    this.runsExpressHandlers = true;
  }

  endMethod(): void {
    this.state.refuseBody = undefined;
  }

  beforeSending(): void {
    this.endFormPage();
  }

  /**
   * Redirects internally to `url`, for dispatch to begin again. A redirect from an `errorHandler` page stays in that
   * mode.
   */
  forward(url: string, status: number, error?: unknown): void {
    const { state } = this;
    if (++this.#forwards > MAX_FORWARDS) {
      throw new PecanError(
        'PECAN_REDIRECT_LOOP',
        `More than ${MAX_FORWARDS} internal redirects, the last from ${state.label ?? 'a hook or a check'}. Break the loop.`,
      );
    }
    state.original ??= { status, method: this.#arrival.method, url: state.req.originalUrl, error };
    this.trace?.push(`forwarded to ${url}`);
    this.runsExpressHandlers = false;
    this.#forgetRoute();
    state.req.url = url;
    refreshQuery(state.req);
    if (this.#formPage) this.beginFormPage(this.#formPage.status);
  }

  /** Makes the request a GET with no body, for the page of `errorHandler`. */
  beginFormPage(status: number): void {
    const { req } = this.state;
    this.#formPage = { body: req.body, status };
    req.method = this.#arrival.method === 'HEAD' ? 'HEAD' : 'GET';
    req.body = undefined;
  }

  /** Puts the HTTP method and the body back, since hooks and loggers must see the request that was really made. */
  endFormPage(): void {
    if (!this.#formPage) return;
    this.state.req.method = this.#arrival.method;
    this.state.req.body = this.#formPage.body;
  }

  /** Hands the request back to Express as it came, with an error or without. */
  readonly leave: NextFunction = (error?: unknown): void => {
    const { state } = this;
    const { req, res } = state;
    const arrival = this.#arrival;
    if (this.#hasLeft) return this.next(error);
    this.#hasLeft = true;
    // A rewrite by Express handlers is meant for the routes that follow. A hook's or a redirect's was for this router.
    const isRewrittenByRoute = req.url !== (this.#urlOfExpressRoute ?? req.url);
    if (req.url !== arrival.url && !isRewrittenByRoute) {
      req.url = arrival.url;
      refreshQuery(req);
    }
    if (!isErrorToExpress(error)) {
      this.#forgetRoute();
      this.settings.legacy?.peekedBodyOf(state)?.giveBack();
      matchedMetadata.set(state, undefined);
      firstMatch.set(state, undefined);
    } else if (!res.headersSent && !this.runsExpressHandlers) {
      // The host's error handler must not inherit the status and headers of an answer that was never sent.
      // But a middleware may have set the status for its own error, as on any route.
      if (this.#hasCalledMethod || res.statusCode < 400) res.statusCode = arrival.status;
      res.statusMessage = '';
      clearBodyHeaders(res);
      clearFreshness(res);
    }
    existingHookRun(state)?.endScope();
    activeTemplates.set(state, arrival.templates);
    answerStyle.set(state, arrival.style);
    arrival.restoreOuterRouting?.();
    this.next(error);
  };

  #forgetRoute(): void {
    const { state } = this;
    this.#branch = this.#route = this.#middlewareFailure = this.#urlOfExpressRoute = undefined;
    this.#isAdmitted = false;
    if (state.reachedRoute) {
      state.req.route = this.#arrival.route;
      state.req.params = this.#arrival.params;
    }
    clearRouting(state);
    existingHookRun(state)?.endScope();
    if (!state.res.headersSent && !this.runsExpressHandlers) state.res.statusCode = this.#arrival.status;
  }
}
