import { PecanError } from '../core/errors.js';
import { anObject, aString, checkValue, type Documented } from '../core/options.js';
import {
  decorateOrApply,
  isDecoratorCall,
  type MemberDecorator,
  type PathDecorator,
  type TextDecorator,
} from './decorate.js';
import { anHttpMethod, type ExposeOptions } from './expose-options.js';
import type { Handler, PathHandler } from './handler-types.js';
import type { AnyFunction } from './metadata.js';

/** Makes the compiler refuse a misspelt option, and an editor show each option's text. `O` alone would do neither. */
type Exact<O> = O & Documented<ExposeOptions> & Record<Exclude<keyof O, keyof ExposeOptions>, never>;

type WithPath = ExposeOptions & { path: string };
/** The options that say what a method takes. */
type Typing = 'args' | 'query' | 'body' | 'headers' | 'describe';
type DecoratorFor<O> = O extends WithPath
  ? PathDecorator<O>
  : keyof O & Typing extends never
    ? TextDecorator<Handler<O>>
    : MemberDecorator<Handler<O>>;

/**
 * Gives a method a URL. Stack it to offer several types.
 * @example
 * class Root {
 *   @expose('json', { args: ['name'] }) hello(name: string) { return { name }; }
 * }
 * const root = { hello: expose('json', (name) => ({ name })) };
 */
export function expose(template?: string): TextDecorator;
export function expose<F extends AnyFunction>(method: F): F;
export function expose<F extends AnyFunction>(template: string, method: F): F;
export function expose<const O extends ExposeOptions>(options: Exact<O>): DecoratorFor<O>;
export function expose<const O extends ExposeOptions>(template: string, options: Exact<O>): DecoratorFor<O>;
export function expose<const O extends ExposeOptions, F extends Handler<O>>(options: Exact<O>, method: F): F;
export function expose<const O extends ExposeOptions, F extends Handler<O>>(
  template: string,
  options: Exact<O>,
  method: F,
): F;
export function expose<const O extends WithPath, F extends AnyFunction>(
  options: Exact<O>,
  method: PathHandler<O, F>,
): F;
export function expose<const O extends WithPath, F extends AnyFunction>(
  template: string,
  options: Exact<O>,
  method: PathHandler<O, F>,
): F;
export function expose(...args: unknown[]): unknown {
  if (isDecoratorCall(args)) {
    throw new PecanError('PECAN_INVALID_DECORATOR', '@expose needs its brackets. Write @expose().');
  }
  const { options, method } = readArguments('expose', args);
  return decorateOrApply('expose', { exposures: [options] }, method);
}

/**
 * Sends one HTTP method on `base`'s URL to this handler, which has no URL of its own.
 * @example
 * class Root {
 *   @expose('form.html') index() { return {}; }
 *   @when('index', 'POST', { args: ['title'] }) save(title: string) { redirect('/'); }
 * }
 */
export function when(base: string, verb: string, template?: string): MemberDecorator;
export function when<F extends AnyFunction>(base: string, verb: string, method: F): F;
export function when<F extends AnyFunction>(base: string, verb: string, template: string, method: F): F;
export function when<const O extends ExposeOptions>(
  base: string,
  verb: string,
  options: Exact<O>,
): MemberDecorator<Handler<O>>;
export function when<const O extends ExposeOptions, F extends Handler<O>>(
  base: string,
  verb: string,
  options: Exact<O>,
  method: F,
): F;
export function when(base: string, verb: string, ...args: unknown[]): unknown {
  checkValue('when: the name of the base method', base, aString);
  checkValue(`when('${base}'): the second argument`, verb, anHttpMethod);
  const { options, method } = readArguments('when', args);
  return decorateOrApply(
    'when',
    { exposures: [options], when: [{ base, verb: verb.toUpperCase() }] },
    method,
  );
}

/** Sorts out the optional template, options and method. Each option is checked later, when errors can name the method. */
function readArguments(caller: string, args: unknown[]): { options: ExposeOptions; method?: AnyFunction } {
  const method = typeof args.at(-1) === 'function' ? (args.pop() as AnyFunction) : undefined;
  const template = typeof args[0] === 'string' ? (args.shift() as string) : undefined;
  const given = args.filter((argument) => argument !== undefined);
  const options = given.length > 1 ? given : (given[0] ?? {});
  checkValue(`${caller}: the options`, options, anObject);
  return { options: { ...options, ...(template !== undefined && { template }) }, method };
}
