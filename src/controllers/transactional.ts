import { aBoolean, aFunction, checkOptions, checkValue, isObject, type Rule } from '../core/options.js';
import {
  decorate,
  decorateOrApply,
  isDecoratorCall,
  type Decorator,
  type MemberDecorator,
} from './decorate.js';
import type { Action, AnyFunction, Isolation, Retry } from './metadata.js';

/** The levels are in order of rising strength. */
export const ISOLATION_LEVELS: readonly Isolation[] = ['read committed', 'repeatable read', 'serializable'];

export const anIsolation: Rule = [
  "'read committed', 'repeatable read' or 'serializable'",
  (value) => ISOLATION_LEVELS.includes(value as Isolation),
];

export const aRetry: Rule = [
  'true, false or { timeout } in milliseconds',
  (value) =>
    aBoolean[1](value) ||
    (isObject(value) &&
      Object.entries(value).every(
        ([name, ms = 1]) => name === 'timeout' && typeof ms === 'number' && ms > 0,
      )),
];

/** The options of `transactional`. */
export interface TransactionalOptions {
  /** With `false`, a redirect rolls back. */
  ignoreRedirects?: boolean;
  /** The transaction's isolation level, in place of the adapter's. */
  isolation?: Isolation;
  /** Whether the method is run again after a deadlock or a serialization failure, in place of the adapter's setting. */
  retry?: Retry;
}

/**
 * Gives a method, or all of a class's, a write transaction even for GET. With `false`, it gets none at all.
 * @example @transactional() @expose() confirm(token: string) {}
 */
export function transactional<T extends AnyFunction | (abstract new (...args: never[]) => object)>(
  target: T,
  options?: TransactionalOptions | false,
): T;
export function transactional(options?: TransactionalOptions | false): Decorator;
export function transactional(...args: unknown[]): unknown {
  if (isDecoratorCall(args)) return decorate('transactional', { transactional: {} }, args, true);
  const target = typeof args[0] === 'function' || args.length > 1 ? (args.shift() as object) : undefined;
  const options = args[0] ?? {};
  if (options === false)
    return decorateOrApply('transactional', { transactional: { none: true } }, target, true);
  checkOptions('transactional', options, {
    ignoreRedirects: aBoolean,
    isolation: anIsolation,
    retry: aRetry,
  });
  return decorateOrApply('transactional', { transactional: options }, target, true);
}

interface ActionDecorator {
  (action: Action): MemberDecorator;
  <F extends AnyFunction>(method: F, action: Action): F;
}

function actionDecorator(name: 'afterCommit' | 'afterRollback'): ActionDecorator {
  return ((...args: AnyFunction[]) => {
    for (const argument of args.length > 0 ? args : [undefined])
      checkValue(`${name}: each argument`, argument, aFunction);
    return decorateOrApply(name, { [name]: [args.pop()] }, args[0]);
  }) as ActionDecorator;
}

/**
 * Runs `action` once the method's transaction has committed.
 * @example @afterCommit(sendReceipt) @expose('json') post() {}
 */
export const afterCommit: ActionDecorator = actionDecorator('afterCommit');

/** Runs `action` once the method's transaction has rolled back. */
export const afterRollback: ActionDecorator = actionDecorator('afterRollback');
