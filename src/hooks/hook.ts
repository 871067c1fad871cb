import { chainOf } from '../controllers/metadata.js';
import { PecanError } from '../core/errors.js';
import { aList, checkValue, isObject } from '../core/options.js';
import { requireSentState } from '../express/sent-state.js';
import type { Context } from '../request/context.js';

/** Code that runs around requests. Every phase may be async. */
export interface Hook {
  /** `onRoute` and `before` run in rising order of priority, and the other phases in reverse. The default is 100. */
  priority?: number;
  /** Runs before routing. It may rewrite `req.url`, or call `abort`. */
  onRoute?(state: Context): unknown;
  /** Runs just before the method or route. It may change `state.args`. */
  before?(state: Context): unknown;
  /** Runs exactly once, before the status and headers are sent. It may set headers. */
  after?(state: Context): unknown;
  /** Runs when something has thrown. It may answer by returning a web `Response`. */
  onError?(state: Context, error: unknown): unknown;
}

const DEFAULT_PRIORITY = 100;
const PHASES = ['onRoute', 'before', 'after', 'onError'] as const;

/** A base class for hooks. Override the phases that you need. */
export class PecanHook implements Hook {
  onRoute(_state: Context): unknown {
    return undefined;
  }

  before(_state: Context): unknown {
    return undefined;
  }

  after(_state: Context): unknown {
    return undefined;
  }

  onError(_state: Context, _error: unknown): unknown {
    return undefined;
  }

  // The default is set on the prototype, so that a subclass may override it with a field or a getter.
  declare priority: number;

  static {
    this.prototype.priority = DEFAULT_PRIORITY;
  }
}

export function nameOfHook(hook: Hook): string {
  const { name } = hook as { name?: unknown };
  return typeof name === 'string' ? name : (hook.constructor?.name ?? 'Object');
}

/** Merges two lists of hooks, sorted by rising priority. Equal priorities keep the order of attachment. */
export function mergeHooks(hooks: readonly Hook[], more: readonly Hook[]): readonly Hook[] {
  if (more.length === 0) return hooks;
  const byPriority = (a: Hook, b: Hook): number =>
    (a.priority ?? DEFAULT_PRIORITY) - (b.priority ?? DEFAULT_PRIORITY);
  return [...new Set([...hooks, ...more])].sort(byPriority);
}

/** Checks a list of hooks and puts it in order. */
export function prepareHooks(where: string, hooks: unknown): readonly Hook[] {
  checkValue(where, hooks, aList);
  for (const hook of hooks as unknown[]) checkHook(where, hook);
  if ((hooks as unknown[]).length > 0) requireSentState();
  return mergeHooks([], hooks as Hook[]);
}

function checkHook(where: string, hook: unknown): void {
  const invalid = (fix: string): PecanError => new PecanError('PECAN_INVALID_HOOK', `${where}: ${fix}`);
  if (!isObject(hook)) throw invalid('a hook is an object. For a class, pass an instance: new MyHook().');
  const name = nameOfHook(hook);
  for (const [python, ours] of [
    ['on_route', 'onRoute'],
    ['on_error', 'onError'],
    ['is_transactional', 'isTransactional'],
  ] as const) {
    if (chainOf(hook).some((holder) => Object.hasOwn(holder, python))) {
      throw new PecanError('PECAN_PYTHON_SPELLING', `${where}: rename ${name}.${python} to ${ours}.`);
    }
  }
  const phases = PHASES.filter((phase) => hook[phase] !== undefined);
  if (phases.length === 0 || phases.some((phase) => typeof hook[phase] !== 'function')) {
    throw invalid(`${name} needs at least one of ${PHASES.join(', ')}, each a function.`);
  }
  if (hook.priority !== undefined && !Number.isFinite(hook.priority))
    throw invalid(`${name}.priority must be a number.`);
}
