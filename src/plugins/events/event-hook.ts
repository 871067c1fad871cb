import type { NotificationSettings } from '../../app/plugin-settings.js';
import { findProperty } from '../../controllers/metadata.js';
import { isConflict } from '../../core/conflicts.js';
import { isHttpError } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import { settle, type Steps } from '../../core/steps.js';
import { UNDO } from '../../hooks/hook-run.js';
import type { Hook } from '../../hooks/hook.js';
import type { Context, RequestState } from '../../request/context.js';
import { pathOf } from '../../request/url.js';
import { gateOf, ORDER } from '../../response/gate.js';
import { rendering } from '../../results/responder.js';
import { firstMatch } from '../../router/serve/routing-state.js';
import { hadNoEffect, ledgerOf } from '../../transactions/ledger.js';
import type { PecanEvent } from '../plugin.js';
import { emptyFields, eventsOf, type Destination, type Publisher } from './destination.js';
import { emitted, PUBLISHES } from './emit.js';
import { jsonCopy } from './json-copy.js';
import { subjectOf, type Subject } from './resources.js';

const WRITES = ['POST', 'PUT', 'PATCH', 'DELETE'];
/** These ask the client to make the request again elsewhere, so they make no automatic event. */
const ASKS_AGAIN = [307, 308];

interface Write {
  method: string;
  subject: Subject;
  before: unknown;
}

export function defaultAuthor({ req }: Context): unknown {
  return (req as { user?: { id?: unknown } }).user?.id;
}

/** Returns a JSON copy of what `get` gives. If that fails, the event's field is `null` and the request goes on. */
async function jsonOrNull(state: RequestState, what: string, get: () => unknown): Promise<unknown> {
  try {
    return jsonCopy(state, await get());
  } catch (error) {
    // A 404 is how a snapshot says that the resource is not there. After a conflict the commit fails.
    if (!isHttpError(error) && !isConflict(error)) report(`an event's ${what} failed`, error);
    return null;
  }
}

function snapshot(state: RequestState, ids: string[] | undefined): Promise<unknown> {
  const controller = firstMatch.get(state)?.branch.node.controller;
  const isMethod = controller && typeof findProperty(controller, '_snapshot')?.value === 'function';
  // Read from the controller itself, which may be a Proxy that binds its methods.
  const take = isMethod ? (Reflect.get(controller, '_snapshot') as (...ids: string[]) => unknown) : undefined;
  return jsonOrNull(state, '_snapshot', () => ids && take?.apply(controller, ids));
}

function succeeded(state: RequestState): boolean {
  return state.res.statusCode < 400 && state.error === undefined && !hadNoEffect(state);
}

/** Makes an event of each write that a method or a route carried out and that was not rolled back, and publishes those of `emit` with it. */
export class EventHook implements Hook {
  /** This hook runs innermost, so no other can still refuse the request, and both snapshots are in the transaction. */
  readonly priority = Number.MAX_SAFE_INTEGER;
  readonly #writes = new WeakMap<Context, Write>();
  readonly #destination: Destination | undefined;
  readonly #author: (state: Context) => unknown;

  constructor(destination: Destination | undefined, author: NotificationSettings['author'] = defaultAuthor) {
    this.#destination = destination;
    this.#author = author;
  }

  before(context: Context): Promise<void> | undefined {
    const state = context as RequestState;
    const method = firstMatch.get(state)?.verb ?? state.req.method;
    // An internal redirect keeps the write that was recorded first. After a plain route's `next()`, it is replaced.
    if (!this.#destination || !WRITES.includes(method) || (state.original && this.#writes.has(state)))
      return undefined;
    const subject = subjectOf(state);
    const before = subject.isCreation ? Promise.resolve(null) : snapshot(state, subject.ids);
    return before.then((value) => void this.#writes.set(state, { method, subject, before: value }));
  }

  [PUBLISHES](state: RequestState): Publisher[] {
    const describe = (): Promise<PecanEvent> => this.#describe(state, this.#writes.get(state), false);
    return this.#destination ? [{ destination: this.#destination, describe }] : [];
  }

  [UNDO](state: RequestState): void {
    this.#writes.delete(state);
    emitted.set(state, undefined);
  }

  after(context: Context): Promise<void> | undefined {
    const state = context as RequestState;
    const write = this.#writes.get(state);
    const own = emitted.get(state)?.filter(({ scope }) => !scope.isUndone) ?? [];
    const destination = this.#destination;
    const isWrite = !!write && !ASKS_AGAIN.includes(state.res.statusCode);
    if (!destination || !(isWrite || own.length) || !succeeded(state)) return undefined;
    const transaction = destination.join?.(ledgerOf(state).open.filter(({ isOpen }) => isOpen));
    return this.#describe(state, write, isWrite).then(async (fields) => {
      const events = [...(isWrite ? [fields] : []), ...eventsOf(fields, own)];
      if (transaction ?? destination.isInTransaction) await destination.publish(events, transaction);
      else
        for (const event of events)
          gateOf(state).add(ORDER.events, () => sendCommitted(state, event, destination));
    });
  }

  async #describe(state: RequestState, write: Write | undefined, isWrite: boolean): Promise<PecanEvent> {
    const { method, subject, before } = write ?? {
      method: state.req.method,
      subject: subjectOf(state),
      before: null,
    };
    const { id: requestId } = state.req as { id?: unknown };
    const { ids, isCreation, resources } = firstMatch.get(state) ? subject : subjectOf(state);
    const resultId = (rendering.get(state)?.result as { id?: unknown } | null | undefined)?.id;
    const newId =
      isCreation && ['string', 'number', 'bigint'].includes(typeof resultId) ? [String(resultId)] : [];
    // A request may be described more than once, so its subject is left as it is.
    const [resource, subResource] = resources
      .map((one, at) => (at === resources.length - 1 ? { ...one, ids: [...one.ids, ...newId] } : one))
      .slice(-2);
    return {
      ...emptyFields(typeof requestId === 'string' || typeof requestId === 'number' ? requestId : undefined),
      author: await jsonOrNull(state, 'author', () => this.#author(state)),
      method,
      path: pathOf(state.req.originalUrl),
      status: state.res.statusCode,
      resource: resource?.name ?? null,
      resourceId: resource?.ids.join('/') || null,
      subResource: subResource?.name ?? null,
      subResourceId: subResource?.ids.join('/') || null,
      resourceBefore: before,
      resourceAfter:
        !isWrite || (isCreation && newId.length === 0)
          ? null
          : await snapshot(state, ids && [...ids, ...newId]),
    };
  }
}

/** Publishes the event after all hooks, and so after the commit, but before the status and headers are sent. */
function* sendCommitted(state: RequestState, event: PecanEvent, destination: Destination): Steps<void> {
  try {
    if (succeeded(state)) yield* settle(destination.publish([event]));
  } catch (error) {
    // The write is committed, and an error response would tell the client that it is not.
    report(`the event for ${event.method} ${JSON.stringify(event.path)} is lost`, error);
  }
}
