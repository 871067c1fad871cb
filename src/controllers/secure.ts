import { aFunction, aString, checkValue, either, type Rule } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';
import { decorate, decorateOrApply, isDecoratorCall, type Decorator } from './decorate.js';
import { addMetadata, type Check } from './metadata.js';

const aTarget: Rule = ['a function or a controller', (value) => Object(value) === value];

/** A controller that denies everything until `checkPermissions` is overridden. */
export class SecureController {
  checkPermissions(): Awaitable<unknown> {
    return false;
  }
}

/**
 * Puts a method or a controller behind `check`. Under `strict` that adds to its parent's check, and otherwise replaces it.
 * @example
 * class Root {
 *   admin = secure(new Admin(), () => context().req.user?.isAdmin);
 *   @secure('isSignedIn') @expose() account() {}
 * }
 */
export function secure(check: Check): Decorator;
export function secure<T extends object>(target: T, check: Check): T;
export function secure(...args: unknown[]): unknown {
  const check = args.pop();
  checkValue('secure: the check', check, either(aFunction, aString));
  if (args.length > 0) checkValue('secure: the first argument', args[0], aTarget);
  return decorateOrApply('secure', { checks: [check as Check] }, args[0] as object | undefined, true);
}

/**
 * Lifts the parent's check for a method or a controller. Checks further out still run.
 * @example @unlocked @expose('login.html') login() {}
 */
export function unlocked<T extends object>(target: T): T;
export function unlocked(...args: Parameters<Decorator>): void;
export function unlocked(...args: unknown[]): unknown {
  if (isDecoratorCall(args)) return decorate('unlocked', { unlocked: true }, args, true);
  checkValue('unlocked: the argument', args[0], aTarget);
  return addMetadata(args[0] as object, { unlocked: true });
}
