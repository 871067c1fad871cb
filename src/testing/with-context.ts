import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import express from 'express';
import { anHttpMethod } from '../controllers/expose-options.js';
import {
  aFunction,
  anObject,
  aPath,
  aString,
  aList,
  checkOptions,
  checkValue,
  listOf,
  type Rule,
} from '../core/options.js';
import { stateOf, storage, type CurrentRoute, type RequestState } from '../request/context.js';
import { PROVIDE, type Providable } from '../request/provide.js';

/** Describes the request that `withContext` simulates. */
export interface ContextOptions {
  /** The HTTP method. The default is GET. */
  method?: string;
  /** The path and the query string. The default is `/`. */
  url?: string;
  /** The request's headers, with names in any case. */
  headers?: Record<string, string>;
  /** The value of `req.body`, already parsed. */
  body?: unknown;
  /** Properties to copy into `res.locals`. */
  locals?: object;
  /** The value of `context().route`, since no router runs to set it. */
  route?: Partial<Omit<CurrentRoute, 'method'>>;
  /** Pairs of a transaction hook or an identity, and the value that its `current()` should return. */
  provide?: readonly (readonly [holder: { current(): unknown }, value: unknown])[];
}

const aProvision: Rule = [
  'a pair of a TransactionHook or an identity, and its value',
  (value) => Array.isArray(value) && PROVIDE in Object(value[0]),
];

/** Builds the state around a real Express `req` and `res`, on a socket that is not connected. */
function makeState({ method = 'GET', url = '/', headers = {}, body, locals }: ContextOptions): RequestState {
  const message = Object.assign(new IncomingMessage(new Socket()), {
    method: method.toUpperCase(),
    url,
    body,
  });
  for (const [name, value] of Object.entries(headers)) message.headers[name.toLowerCase()] = value;
  message.push(null);
  let state: RequestState | undefined;
  express().use((req, res) => void (state = stateOf(req, res)))(message, new ServerResponse(message));
  Object.assign((state as RequestState).res.locals, locals);
  return state as RequestState;
}

/**
 * Runs `work` as if in a request, with no server, and returns its result.
 * @example await withContext({ route: { ids: ['7'] }, provide: [[user, ann]] }, isAuthor);
 */
export function withContext<Result>(options: ContextOptions, work: () => Result): Result {
  checkOptions('withContext', options, {
    method: anHttpMethod,
    url: aPath,
    headers: anObject,
    body: ['anything', () => true],
    locals: anObject,
    route: anObject,
    provide: listOf(aProvision),
  });
  checkOptions('withContext: route', options.route ?? {}, { pattern: aString, ids: aList, params: anObject });
  checkValue('withContext: the work', work, aFunction);

  const state = makeState(options);
  const { pattern = '', params = {}, ids } = options.route ?? {};
  state.reachedRoute = {
    pattern,
    method: state.req.method,
    ids: ids ?? Object.values(params).flat(),
    params,
  };
  Object.assign(state.req.params, params);
  for (const [holder, value] of (options.provide ?? []) as unknown as [Providable, unknown][])
    holder[PROVIDE](state, value);
  return storage.run(state, work);
}
