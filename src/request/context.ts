import { AsyncLocalStorage } from 'node:async_hooks';
import type { Request, Response } from 'express';
import { PecanError } from '../core/errors.js';
import { isPlainObject } from '../core/options.js';
import { shared } from '../core/registry.js';
import type { InputProblem } from '../core/schema.js';
import { emptyFields, parseForm, type Fields } from './form.js';
import { shareShapes } from './shapes.js';
import { watchForAbandonment } from './signal.js';
import { searchOf } from './url.js';

/** The request that led to an internal redirect, an error page or a form shown again. */
export interface OriginalRequest {
  status: number;
  method: string;
  url: string;
  error: unknown;
}

/** The route that a request has reached. It holds nothing from the query or the body. */
export interface CurrentRoute {
  /** The route's pattern without the mount path, such as `/authors/:authorId/books/:id`. */
  readonly pattern: string;
  /** The HTTP method, after any `_method` override. */
  readonly method: string;
  /** The ids from the path, in order. */
  readonly ids: readonly string[];
  /** The ids that the method's `args` option names, by name. A rest name such as `'...path'` gives a list. */
  readonly params: Readonly<Record<string, string | string[]>>;
}

/** What `context()` returns and hooks receive. */
export interface Context {
  readonly req: Request;
  readonly res: Response;
  /** The query parameters, which are flat and the same on Express 4 and 5. A repeated name gives a list. */
  readonly query: Record<string, string | string[]>;
  /** The parsed body, or `{}` when there is none. */
  readonly body: Request['body'];
  /** The query parameters merged with the body's fields. The body wins where both have a name. */
  readonly params: Record<string, unknown>;
  /** The route, which is set before permission checks run. Before a `_lookup` has run, it is the part matched so far. */
  readonly route: CurrentRoute;
  /** The controller that has the matched method. */
  readonly controller: object | undefined;
  /** The name of the matched method. */
  readonly action: string | undefined;
  /** The method's arguments. A `before` hook may change them. */
  args: unknown[];
  /** The content type that was negotiated for the response. */
  readonly contentType: string | undefined;
  /** The URL's extension, such as `.json`, if that chose the content type. */
  readonly extension: string | undefined;
  /** What was thrown, if anything. */
  readonly error: unknown;
  /** The problems that validation found in the request's input. */
  readonly errors: readonly InputProblem[];
  /** The earlier request, during an internal redirect, an error page or a form that is shown again. */
  readonly original: OriginalRequest | undefined;
  /** Aborts when the client leaves, when an error response is sent, or when other code answers the request. */
  readonly signal: AbortSignal;
}

const NO_PROBLEMS: readonly InputProblem[] = Object.freeze([]);

/** The package's own view of a request's `Context`. State that only one feature needs goes in a `slot`. */
export class RequestState implements Context {
  args: unknown[] = [];
  contentType: string | undefined;
  extension: string | undefined;
  error: unknown;
  errors = NO_PROBLEMS;
  original: OriginalRequest | undefined;

  /** The route matched so far. It is set only while the router serves the request. */
  reachedRoute: CurrentRoute | undefined;
  reachedAction: string | undefined;
  /** Counts the reads of `route`, so that the router can tell whether a guard's decision depends on it. */
  routeReads = 0;
  /** Counts the reads of `action` and `controller`, for the same purpose. */
  actionReads = 0;
  /** The matched method's name for messages, such as `Books.getOne`. */
  label: string | undefined;
  /** Whether the package made this request itself, to fetch an error page. */
  isSubrequest = false;
  /** Set when the body is of a type that nothing parsed, so that reading `body` throws a 415. */
  refuseBody: ((req: Request) => never) | undefined;

  /** The number of pending tasks. Other copies of the package use this field, so it must not be renamed. */
  chores = 0;

  readonly slots: unknown[] = [];

  #controller: object | undefined;
  #queryUrl: string | undefined;
  #query: Fields | undefined;
  #signal: AbortSignal | undefined;
  #running = 0;
  #onIdle: (() => void)[] | undefined;

  constructor(
    readonly req: Request,
    readonly res: Response,
  ) {}

  get state(): this {
    return this;
  }

  get query(): Fields {
    const search = searchOf(this.req.url);
    if (!this.#query || search !== this.#queryUrl) {
      this.#query = parseForm(search.slice(1), 'query');
      this.#queryUrl = search;
    }
    return this.#query;
  }

  get body(): unknown {
    this.refuseBody?.(this.req);
    const body: unknown = this.req.body;
    return body === undefined ? {} : body;
  }

  get params(): Record<string, unknown> {
    const { body } = this;
    return Object.assign(emptyFields(), this.query, isPlainObject(body) ? body : undefined);
  }

  get controller(): object | undefined {
    this.actionReads++;
    return this.#controller;
  }

  set controller(controller: object | undefined) {
    this.#controller = controller;
  }

  get action(): string | undefined {
    this.actionReads++;
    return this.reachedAction;
  }

  get route(): CurrentRoute {
    this.routeReads++;
    if (this.reachedRoute) return this.reachedRoute;
    const { method, route } = this.req as { method: string; route?: { path: unknown } };
    const params = route ? { ...this.req.params } : {};
    return { pattern: String(route?.path ?? ''), method, ids: Object.values(params).flat(), params };
  }

  get signal(): AbortSignal {
    return (this.#signal ??= watchForAbandonment(this.res, () => storage.getStore()?.state === this));
  }

  get clientLeft(): boolean {
    return this.req.socket.destroyed;
  }

  /** Whether a method, a hook or a stream may still be using this request's resources. */
  get busy(): boolean {
    return this.#running > 0;
  }

  beginWork(): void {
    this.#running++;
  }

  endWork(): void {
    if (--this.#running > 0 || !this.#onIdle) return;
    for (const callback of this.#onIdle.splice(0)) callback();
  }

  whenIdle(callback: () => void): void {
    if (this.busy) (this.#onIdle ??= []).push(callback);
    else callback();
  }
}

/** Counts work that a shutdown must wait for, such as a commit or the removal of a temp file. Subtract it at its end. */
export function addPendingTasks(state: RequestState, count: number): void {
  state.chores += count;
}

export function hasPendingTasks(state: RequestState): boolean {
  return state.chores > 0;
}

const STATE = Symbol.for('express-pecan state');
type Carrier = Request & { [STATE]?: RequestState | null };

/** The value in `storage` while a request is served: its state, or an object that belongs to it, such as its gate. */
export interface Scope {
  readonly state: RequestState;
  /** Whether it is that of a method which a conflict will have run again. */
  readonly isTry?: boolean;
  /** Whether it is that of a try which was rolled back, so that its events must not be published. */
  isUndone?: boolean;
}

export const storage = shared('storage', () => new AsyncLocalStorage<Scope>());

/** These functions are called with the state of each new request that reaches the package. */
export const watchers = shared('request watchers', () => new Set<(state: RequestState) => void>());

/** Returns the request's state, and creates it if this is the first middleware of the package to ask. */
export function stateOf(req: Carrier, res: Response): RequestState {
  const state = req[STATE];
  if (state) return state;
  if (state === undefined) shareShapes(req, res);
  const made = (req[STATE] = new RequestState(req, res));
  if (watchers.size > 0) for (const watch of watchers) watch(made);
  return made;
}

export function existingState(req: Carrier): RequestState | undefined {
  return req[STATE] ?? undefined;
}

/** Adds the state's property to a request that `createServer` makes, so that V8 can keep its hidden class. */
export function reserveState(req: object): void {
  (req as Carrier)[STATE] = null;
}

export function currentState(caller: string): RequestState {
  const state = storage.getStore()?.state;
  if (state) return state;
  throw new PecanError(
    'PECAN_NO_CONTEXT',
    `${caller} was called outside a request. Call it from a method, a check or a hook.`,
  );
}

/**
 * Returns the current request's context. It works anywhere in the code that serves the request.
 * @example const { req, params } = context();
 */
export function context(): Context {
  return currentState('context()');
}

/** Returns the context, or `undefined` outside a request. */
context.find = (): Context | undefined => storage.getStore()?.state;
