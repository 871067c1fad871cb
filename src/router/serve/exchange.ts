import type { NextFunction, Request } from 'express';
import { matchedMetadata } from '../../controllers/matched-metadata.js';
import { PecanError } from '../../core/errors.js';
import { existingHookRun, hookRunOf, type HookRun } from '../../hooks/hook-run.js';
import type { Hook } from '../../hooks/hook.js';
import type { RequestState } from '../../request/context.js';
import { refreshQuery } from '../../request/url.js';
import { answerStyle, type AnswerStyle } from '../../response/answer-style.js';
import { clearBodyHeaders, clearFreshness } from '../../response/problem.js';
import { activeTemplates, type Templates } from '../../templates/templates.js';
import type { PeekedBody } from '../aliases/peeked-body.js';
import type { Outcome, PendingLookup } from '../match/outcome.js';
import type { Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import { countReads, type GuardRun } from './passed-guards.js';
import { clearRouting, firstMatch, setRoutingAside } from './routing-state.js';
import type { Settings } from './settings.js';

const MAX_FORWARDS = 10;

/** One request's stay in one router. */
export class Exchange {
  /** The steps taken, for `debug` and `pecan explain`. */
  readonly steps: string[] | undefined;
  /** Where the application's code last ran, so that a failure there reaches the right hooks. */
  branch: Branch | undefined;
  /** The guards that have passed. */
  readonly guardRuns: GuardRun[] = [];
  /** A `__use__` list has begun and has not let the request through. */
  isInMiddleware = false;
  endpoint: Endpoint | undefined;
  peeked: PeekedBody | undefined;
  forwards = 0;
  /** The router's `use` runs once, though an internal redirect finds a second method. */
  usedMiddlewares = false;
  hasCalledMethod = false;
  /** A middleware failed after it had let the request through. That error has the answer. */
  interruption: unknown;
  /** What a `use` list or a `__use__` failed with. */
  middlewareError: unknown;
  /** The request is with Express again. */
  hasLeft = false;
  /** Set while `errorHandler`'s page is made. */
  failedForm: { body: unknown; status: number } | undefined;

  /** `req.url` as Express gave it. */
  readonly hostUrl: string;
  readonly #method: string;
  readonly #status: number;
  readonly #hostRoute: unknown;
  readonly #hostParams: Request['params'];
  readonly #templates: Templates | undefined;
  readonly #style: AnswerStyle | undefined;
  /** Present when this router is among the middlewares of another. */
  readonly #restoreOuter: (() => void) | undefined;

  constructor(
    readonly settings: Settings,
    readonly state: RequestState,
    readonly next: NextFunction,
  ) {
    this.steps = settings.debug ? [] : undefined;
    this.hostUrl = state.req.url;
    this.#method = state.req.method;
    this.#hostRoute = state.req.route;
    this.#hostParams = state.req.params;
    this.#status = state.res.statusCode;
    this.#templates = activeTemplates.get(state);
    activeTemplates.set(state, settings.templates);
    this.#style = answerStyle.get(state);
    answerStyle.set(state, settings.style);
    this.#restoreOuter = state.reachedRoute && setRoutingAside(state);
  }

  /** Gives the request's hooks, if it has any from anywhere. */
  attachHooks(hooks: readonly Hook[]): HookRun | undefined {
    if (hooks.length > 0) hookRunOf(this.state).attach(hooks, 'scoped');
    return existingHookRun(this.state);
  }

  throwIfInterrupted(): void {
    if (this.interruption) throw this.interruption;
  }

  /** Tells the context, and Express's `req`, how far the URL has led. */
  reach(point: Outcome | PendingLookup): void {
    const { state } = this;
    const { pattern } = point.route ?? point.branch;
    const params = pattern.paramsOf(point);
    const method = 'verb' in point ? point.verb : state.req.method;
    this.endpoint = point.route?.endpoint;
    state.reachedRoute = { pattern: pattern.text, method, ids: pattern.idsOf(point), params };
    state.controller = point.branch.node.controller;
    state.req.route = pattern.expressRoute;
    // The mount's names win, so that no id can pose as, say, the tenant.
    state.req.params = pattern.hasParams
      ? ({ ...params, ...this.#hostParams } as Request['params'])
      : this.#hostParams;
    if (point.kind === 'pending') countReads(state, this.#hostParams);
    if (point.kind !== 'match') return;
    state.reachedAction = point.route.endpoint.name;
    state.label = point.route.endpoint.label;
  }

  /** Points the request at `url`, for dispatch to begin again. */
  forward(url: string, status: number, error?: unknown): void {
    const { state } = this;
    if (++this.forwards > MAX_FORWARDS) {
      throw new PecanError(
        'PECAN_REDIRECT_LOOP',
        `More than ${MAX_FORWARDS} internal redirects, the last from ${state.label ?? 'a hook or a check'}. Break the loop.`,
      );
    }
    state.original ??= { status, method: this.#method, url: state.req.originalUrl, error };
    this.steps?.push(`forwarded to ${url}`);
    this.#forget();
    state.req.url = url;
    refreshQuery(state.req);
  }

  /** Makes the request a GET with no body, for `errorHandler`'s page. */
  beginFormPage(status: number): void {
    const { req } = this.state;
    this.failedForm = { body: req.body, status };
    req.method = this.#method === 'HEAD' ? 'HEAD' : 'GET';
    req.body = undefined;
  }

  /** Hooks and loggers must see the request that was really made. */
  endFormPage(): void {
    if (!this.failedForm) return;
    this.state.req.method = this.#method;
    this.state.req.body = this.failedForm.body;
  }

  beforeSending(): void {
    this.endFormPage();
  }

  /** Hands the request back to Express as it came. */
  readonly leave: NextFunction = (error?: unknown): void => {
    const { state } = this;
    const { req, res } = state;
    if (this.hasLeft) return this.next(error);
    this.hasLeft = true;
    if (req.url !== this.hostUrl) {
      req.url = this.hostUrl;
      refreshQuery(req);
    }
    if (error === undefined) {
      this.#forget();
      this.peeked?.giveBack();
      matchedMetadata.set(state, undefined);
      firstMatch.set(state, undefined);
    } else if (!res.headersSent) {
      // The host's error handler must not inherit the head of an answer that was never sent.
      // A middleware may have set the status for its error, as on any route.
      if (this.hasCalledMethod || res.statusCode < 400) res.statusCode = this.#status;
      res.statusMessage = '';
      clearBodyHeaders(res);
      clearFreshness(res);
    }
    existingHookRun(state)?.endScope();
    activeTemplates.set(state, this.#templates);
    answerStyle.set(state, this.#style);
    this.#restoreOuter?.();
    this.next(error);
  };

  #forget(): void {
    const { state } = this;
    this.branch = this.endpoint = undefined;
    this.isInMiddleware = false;
    if (state.reachedRoute) {
      state.req.route = this.#hostRoute;
      state.req.params = this.#hostParams;
    }
    clearRouting(state);
    existingHookRun(state)?.endScope();
    if (!state.res.headersSent) state.res.statusCode = this.#status;
  }
}
