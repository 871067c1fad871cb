// Node keeps whether a response has been sent in two fields, `_header` and `finished`. Its own methods and
// getters, such as `setHeader`, `headersSent` and `writableEnded`, all go by them.
import { ServerResponse, STATUS_CODES, type IncomingMessage } from 'node:http';
import { PecanError } from '../core/errors.js';

const FIELDS = ['_header', 'finished', 'statusCode', 'statusMessage'] as const;

/** A response's status, and whether it counts as sent. */
export type SentState = Record<(typeof FIELDS)[number], unknown>;

/** Picks the state that the running code sees. */
export interface SentStateSource {
  readonly view: SentState;
}

const SOURCE = Symbol('sent state');
type Redirected = { [SOURCE]: SentStateSource };

/** The same functions serve every response, so that V8 gives the responses one shape. */
const ACCESSORS = FIELDS.map((field): [string, PropertyDescriptor] => [
  field,
  {
    configurable: true,
    enumerable: true,
    get(this: Redirected): unknown {
      return this[SOURCE].view[field];
    },
    set(this: Redirected, value: unknown): void {
      this[SOURCE].view[field] = value;
    },
  },
]);

export function sentStateOf(res: ServerResponse): SentState {
  const { _header, finished, statusCode, statusMessage } = res as unknown as SentState;
  return { _header, finished, statusCode, statusMessage };
}

/** `state` as it would be once the status and headers had been sent. */
export function withHeadersSent(state: SentState): SentState {
  const statusMessage = state.statusMessage || (STATUS_CODES[state.statusCode as number] ?? 'unknown');
  return { ...state, _header: 'buffered', statusMessage };
}

export function markAsEnded(state: SentState): void {
  state.finished = true;
}

/** From now on, `res` reads and writes these fields in whichever state `source` picks. */
export function redirectSentState(res: ServerResponse, source: SentStateSource): void {
  (res as unknown as Redirected)[SOURCE] = source;
  for (const [field, accessor] of ACCESSORS) Object.defineProperty(res, field, accessor);
}

/** Ends the redirection, and leaves `res` in `state`. */
export function restoreSentState(res: ServerResponse, state: SentState): void {
  for (const field of FIELDS) Object.defineProperty(res, field, { value: state[field], writable: true });
}

/** The status line and headers as they were sent. `getHeader` does not know those that were given to `writeHead`. */
export function sentHeaderText(res: ServerResponse): string {
  return (res as { _header?: string })._header ?? '';
}

type Serializer = { _storeHeader(...args: unknown[]): void };

/** Calls back at the last moment at which headers can change, which is after every wrapper of `writeHead`. */
export function beforeHeadersAreSent(res: ServerResponse, callback: () => void): void {
  const { _storeHeader: store } = res as unknown as Serializer;
  (res as unknown as Serializer)._storeHeader = (...args) => {
    callback();
    store.apply(res, args);
  };
}

let isKnownToWork = false;

/** Throws unless this Node's responses work as this file expects. Hooks could not keep their promises otherwise. */
export function requireSentState(): void {
  if (isKnownToWork) return;
  const res = new ServerResponse({ method: 'GET' } as IncomingMessage);
  Object.assign(res, { _header: 'buffered', finished: true });
  isKnownToWork = res.headersSent && res.writableEnded && '_storeHeader' in res;
  if (isKnownToWork) return;
  const { bun, deno, node } = process.versions;
  const runtime = bun ? `Bun ${bun}` : deno ? `Deno ${deno}` : `Node v${node}`;
  throw new PecanError(
    'PECAN_UNSUPPORTED_HOST',
    `Hooks need to buffer a response, and this runtime's ServerResponse does not allow it (${runtime}). Upgrade express-pecan, or use a Node that it supports.`,
  );
}
