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
  /** Without the mount path: `/authors/:authorId/books/:id`. */
  readonly pattern: string;
  /** The HTTP method, after `_method`. */
  readonly method: string;
  /** The ids from the path, in order. */
  readonly ids: readonly string[];
  /** Those of them that `args` names. `'...path'` is a list. */
  readonly params: Readonly<Record<string, string | string[]>>;
}

/** What `context()` returns and hooks receive. */
export interface Context {
  readonly req: Request;
  readonly res: Response;
  /** Flat, and the same on Express 4 and 5. A repeated name is a list. */
  readonly query: Record<string, string | string[]>;
  /** The parsed body, or `{}` when there is none. */
  readonly body: Request['body'];
  /** The query, with the body's fields over it. */
  readonly params: Record<string, unknown>;
  /** Set before permission checks run. Ahead of a `_lookup`, it is what is known so far. */
  readonly route: CurrentRoute;
  readonly controller: object | undefined;
  /** The name of the matched method. */
  readonly action: string | undefined;
  /** The method's arguments. A `before` hook may change them. */
  args: unknown[];
  /** The negotiated type. */
  readonly contentType: string | undefined;
  /** The extension that picked the type, such as `.json`. */
  readonly extension: string | undefined;
  /** What was thrown, if anything. */
  readonly error: unknown;
  /** What validation found wrong. */
  readonly errors: readonly InputProblem[];
  readonly original: OriginalRequest | undefined;
  /** Aborted when the client leaves, or when an error or someone else has answered. */
  readonly signal: AbortSignal;
}

const NO_PROBLEMS: readonly InputProblem[] = Object.freeze([]);

/** The context as the package sees it. What only one feature needs is in a slot of that feature's. */
export class RequestState implements Context {
  args: unknown[] = [];
  contentType: string | undefined;
  extension: string | undefined;
  error: unknown;
  errors = NO_PROBLEMS;
  original: OriginalRequest | undefined;

  /** Present while the router serves the request. */
  reachedRoute: CurrentRoute | undefined;
  reachedAction: string | undefined;
  /** How often `route` has been read. It tells a guard that looks at the route from one that does not. */
  routeReads = 0;
  /** The same for `action` and `controller`. */
  actionReads = 0;
  /** `Books.getOne`, for people to read. */
  label: string | undefined;
  /** Made by this package, for an error page. */
  isSubrequest = false;
  /** Throws for a method that asks for a body which nothing could parse. */
  refuseBody: ((req: Request) => never) | undefined;

  /** The count of `addPendingTasks`. Other copies of the package use this field, so it keeps its name. */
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

/** What code is running for: a request's state, or something of that request's, such as its gate. */
export interface Scope {
  readonly state: RequestState;
}

export const storage = shared('storage', () => new AsyncLocalStorage<Scope>());

/** Each is told of every request that reaches the package. */
export const watchers = shared('request watchers', () => new Set<(state: RequestState) => void>());

/** One state serves a request, whichever middleware meets it first. */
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

/** For a request that is born with its app's prototype, and so has a shape worth keeping. */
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
 * The current request's state, from anywhere in the code that serves it.
 * @example const { req, params } = context();
 */
export function context(): Context {
  return currentState('context()');
}
