import { PecanError } from '../../core/errors.js';
import { checkValue } from '../../core/options.js';
import { quote } from '../../core/text.js';
import { warn } from '../../core/warnings.js';
import { existingHookRun } from '../../hooks/hook-run.js';
import { storage, type RequestState, type Scope } from '../../request/context.js';
import { slot } from '../../request/slot.js';
import { existingGate } from '../../response/gate.js';
import { ownScope, type Run } from '../../transactions/own-scope.js';
import type { Transaction } from '../../transactions/transaction.js';
import { calls, defaultDestinations, emptyFields, publishWith } from './destination.js';
import type { Emitted, Publisher } from './destination.js';
import { jsonCopy } from './json-copy.js';
import type { EventData, EventName } from './names.js';

/** What a request has emitted outside its own runs, each with the scope of its try. */
export const emitted = slot<(Emitted & { scope: Scope })[]>('emitted events');

/** A hook that publishes events has a method under this key. */
export const PUBLISHES = Symbol.for('express-pecan publishes events');
type Publishing = { [PUBLISHES]?(state: RequestState): Publisher[] };

const MOST_WARNINGS = 20;
const unheard = new Set<string>();

/**
 * Publishes an event if and when the work around it succeeds: a run with its own transaction, or else the request or
 * the plugin's call. Workers get `name` and `data` beside its fields.
 * @example emit('issue.opened', { id: issue.id });
 */
export function emit<Name extends EventName>(
  name: Name,
  ...[data]: undefined extends EventData[Name] ? [data?: EventData[Name]] : [data: EventData[Name]]
): void {
  checkValue('emit: the name', name, [
    'text that is not empty',
    (value) => typeof value === 'string' && value !== '',
  ]);
  const scope = storage.getStore();
  const one = { name, data: jsonCopy(scope?.state, data) };
  const transaction =
    ownScope()?.ownTransaction ?? (scope && hasAnswered(scope.state) ? joinedWrite() : undefined);
  const isHeard = transaction
    ? emitInRun(transaction, one)
    : scope
      ? emitInRequest(scope, one)
      : emitInCall(one);

  // It does not throw, since an app runs without its plugins in tests.
  if (isHeard || unheard.has(name) || unheard.size >= MOST_WARNINGS) return;
  unheard.add(name);
  warn({
    code: 'PECAN_NO_EFFECT',
    message: `The event ${quote(name)} goes nowhere. Set notifications.enable, or attach the hook of startPlugins, or in a test that of recordEvents.`,
  });
}

function hasAnswered(state: RequestState): boolean {
  return state.res.headersSent || !!existingGate(state)?.hasBegun;
}

/** The commit waits for a run that was not awaited, though the response has begun. */
function joinedWrite(): Transaction<unknown> | undefined {
  const runs = [...(ownScope()?.transactions.values() ?? [])] as Partial<Run>[];
  return runs.findLast(({ transaction }) => transaction?.write && transaction.isOpen)?.transaction;
}

function publishersOf(state: RequestState | undefined): Publisher[] {
  const hooks = (state && existingHookRun(state)?.all) as Publishing[] | undefined;
  return hooks?.flatMap((hook) => hook[PUBLISHES]?.(state as RequestState) ?? []) ?? [];
}

function emitInRun(transaction: Transaction<unknown>, one: Emitted): boolean {
  const call = calls.getStore();
  const publishers = publishersOf(storage.getStore()?.state);
  const destination = call ? call.destination : defaultDestinations[0];
  if (publishers.length === 0 && destination)
    publishers.push({ destination, describe: () => emptyFields(call?.requestId) });
  publishWith(transaction, publishers, one);
  return publishers.length > 0;
}

function emitInRequest(scope: Scope, one: Emitted): boolean {
  const { state } = scope;
  if (hasAnswered(state)) throw noContext('after the response had begun. Call it before you answer');
  emitted.set(state, emitted.get(state) ?? []).push({ ...one, scope });
  return !!existingHookRun(state)?.all.some((hook) => PUBLISHES in hook);
}

function emitInCall(one: Emitted): boolean {
  const call = calls.getStore();
  if (!call) throw noContext('outside a request and a plugin. Call it in one');
  if (!call.emitted) throw noContext("after its plugin's call had ended. Call it before you return");
  call.emitted.push(one);
  return !!call.destination;
}

function noContext(whenAndRemedy: string): PecanError {
  return new PecanError('PECAN_NO_CONTEXT', `emit() was called ${whenAndRemedy}, or inside db.run.`);
}
