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

export interface ContextOptions {
  /** GET unless given. */
  method?: string;
  /** `/` unless given. */
  url?: string;
  headers?: Record<string, string>;
  /** As it is once parsed. */
  body?: unknown;
  /** For `res.locals`. */
  locals?: object;
  /** For `context().route`, which no router works out here. */
  route?: Partial<Omit<CurrentRoute, 'method'>>;
  /** What `current()` gives, for transaction hooks and identities. */
  provide?: readonly (readonly [holder: { current(): unknown }, value: unknown])[];
}

const aProvision: Rule = [
  'a pair of a TransactionHook or an identity, and its value',
  (value) => Array.isArray(value) && PROVIDE in Object(value[0]),
];

/** Express's own `req` and `res`, on a socket that leads nowhere. */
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
 * Runs `work` as if in a request, with no server, and returns what it does.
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
