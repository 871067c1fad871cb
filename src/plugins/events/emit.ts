import { PecanError } from '../../core/errors.js';
import { checkValue } from '../../core/options.js';
import { quote } from '../../core/text.js';
import { warn } from '../../core/warnings.js';
import { existingHookRun } from '../../hooks/hook-run.js';
import { currentState, storage } from '../../request/context.js';
import { slot } from '../../request/slot.js';
import { existingGate } from '../../response/gate.js';
import { ownScope } from '../../transactions/own-scope.js';
import { jsonCopy } from './json-copy.js';

/** The arguments of one call of `emit`. */
interface Emitted {
  name: string;
  data: unknown;
  /** Whether the try or the run that emitted it was rolled back. */
  isUndone(): boolean;
}

/** What a request has emitted so far. */
export const emitted = slot<Emitted[]>('emitted events');

/** Marks the hooks that publish events. */
export const PUBLISHES = Symbol.for('express-pecan publishes events');

const MOST_WARNINGS = 20;
const unheard = new Set<string>();

/**
 * Publishes an event of your own, if and when the request succeeds. Workers get `name` and `data` beside its fields.
 * @example emit('issue.opened', { id: issue.id });
 */
export function emit(name: string, data?: unknown): void {
  checkValue('emit: the name', name, [
    'text that is not empty',
    (value) => typeof value === 'string' && value !== '',
  ]);
  const state = currentState('emit()');
  if (state.res.headersSent || existingGate(state)?.hasBegun)
    throw new PecanError(
      'PECAN_NO_CONTEXT',
      'emit() was called after the response had begun. Call it before you answer.',
    );
  const [scope, transaction] = [storage.getStore(), ownScope()?.ownTransaction];
  const isUndone = (): boolean => !!scope?.isUndone || !!transaction?.isRolledBack;
  emitted
    .set(state, emitted.get(state) ?? ([] as Emitted[]))
    .push({ name, data: jsonCopy(state, data), isUndone });

  // It does not throw, since an app runs without its plugins in tests.
  if (
    existingHookRun(state)?.all.some((hook) => PUBLISHES in hook) ||
    unheard.has(name) ||
    unheard.size >= MOST_WARNINGS
  )
    return;
  unheard.add(name);
  warn({
    code: 'PECAN_NO_EFFECT',
    message: `The event ${quote(name)} goes nowhere. Set notifications.enable, or attach the hook of startPlugins, or in a test that of recordEvents.`,
  });
}
