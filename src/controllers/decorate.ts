import { PecanError } from '../core/errors.js';
import { shared } from '../core/registry.js';
import { noteChange } from './generation.js';
import type { PathHandler } from './handler-types.js';
import {
  addMetadata,
  chainOf,
  declarationsOn,
  merge,
  type AnyFunction,
  type Declaration,
  type Metadata,
} from './metadata.js';

/** A decorator for a method, or for a field that holds a function. It works as a standard or a legacy decorator. */
export interface MemberDecorator<F = AnyFunction> {
  (method: F, context: { kind: 'method' }): void;
  (value: undefined, context: { kind: 'field'; access: { get(object: never): F } }): void;
  <M extends F>(prototype: object, name: string, descriptor: TypedPropertyDescriptor<M>): void;
  (prototype: object, name: string, descriptor?: undefined): void;
}

/** `F`, if one of its parameters cannot be a string. */
type WantsMoreThanText<F extends AnyFunction> = true extends IsNotText<Required<Parameters<F>>>[number]
  ? F
  : never;
type IsNotText<List extends unknown[]> = {
  [At in keyof List]: [List[At] & string] extends [never] ? true : false;
};

/**
 * The same as `MemberDecorator`, for a method that declares no `args`. A parameter that is no string is deprecated
 * and not refused, since a `before` hook may convert it.
 */
export interface TextDecorator<Allowed extends AnyFunction = AnyFunction> extends MemberDecorator<Allowed> {
  /** @deprecated Without a schema, a parameter gets a string. Declare it, as in `args: [{ id: z.int() }]`, on each `@expose` of the method. */
  <F extends Allowed>(method: F & WantsMoreThanText<F>, context: { kind: 'method' }): void;
  /** @deprecated Without a schema, a parameter gets a string. Declare it, as in `args: [{ id: z.int() }]`, on each `@expose` of the method. */
  <F extends Allowed>(
    prototype: object,
    name: string,
    descriptor: TypedPropertyDescriptor<F> & { value?: WantsMoreThanText<NoInfer<F>> },
  ): void;
}

/** A decorator for a method, a field or a class. It works as a standard or a legacy decorator. */
export type Decorator = (
  target: object | undefined,
  nameOrContext?: string | { kind: string },
  descriptor?: PropertyDescriptor,
) => void;

/** The same as `MemberDecorator`, for a method whose options `O` have a `path`. */
export interface PathDecorator<O> {
  <F extends AnyFunction>(method: PathHandler<O, F>, context: { kind: 'method' }): void;
  <F extends AnyFunction>(
    value: undefined,
    context: { kind: 'field'; access: { get(object: never): PathHandler<O, F> } },
  ): void;
  <F extends AnyFunction>(
    prototype: object,
    name: string,
    descriptor: TypedPropertyDescriptor<F> & { value?: PathHandler<O, NoInfer<F>> },
  ): void;
  (prototype: object, name: string, descriptor?: undefined): void;
}

interface StandardContext {
  kind: string;
  name?: string | symbol;
  static?: boolean;
  private?: boolean;
  metadata?: object;
  access?: { get?: object };
  addInitializer(initializer: (this: object) => void): void;
}

function isStandardContext(value: unknown): value is StandardContext {
  return typeof (value as Partial<StandardContext> | null | undefined)?.addInitializer === 'function';
}

/** Whether these are the arguments that a compiler passes to a member's or a class's decorator. */
export function isDecoratorCall(args: unknown[]): boolean {
  return (
    isStandardContext(args[1]) ||
    (args.length === 3 && typeof args[1] === 'string' && typeof args[2] !== 'function')
  );
}

const exposedMethods = new WeakSet<object>();

/** Whether `@expose` is on this method. With standard decorators, that is all that shows before `new`. */
export function isExposedMethod(value: unknown): boolean {
  return typeof value === 'function' && exposedMethods.has(value);
}

/** Records `metadata` for what is being decorated. `args` are those of a standard or a legacy decorator call. */
export function decorate(
  decorator: string,
  metadata: Metadata,
  args: unknown[],
  allowClass = false,
): unknown {
  const [target, second, descriptor] = args as [object, unknown, PropertyDescriptor?];
  const standard = isStandardContext(second) ? second : undefined;
  const name = standard ? standard.name : second;
  const refuse = (what: string): PecanError =>
    new PecanError(
      'PECAN_INVALID_DECORATOR',
      `@${decorator} cannot mark ${String(name ?? (target as AnyFunction).name)}, which is ${what}. Put it on a public instance method.`,
    );

  if (standard ? standard.kind === 'class' : args.length === 1) {
    if (!allowClass) throw refuse('a class');
    return addMetadata(target, metadata);
  }
  if (standard ? standard.static : typeof target === 'function') throw refuse('static');
  if (standard?.private || typeof name !== 'string') throw refuse('private');
  if (standard ? !['method', 'field'].includes(standard.kind) : descriptor?.get) throw refuse('an accessor');

  if (decorator === 'expose' && standard?.kind === 'method') exposedMethods.add(target);
  if (standard) return declareStandard(target as AnyFunction | undefined, standard, name, metadata);
  // The prototype still holds the bare method while its decorators run.
  const bare = Object.getOwnPropertyDescriptor(target, name)?.value as AnyFunction | undefined;
  if (decorator === 'expose' && typeof bare === 'function') exposedMethods.add(bare);
  const declarations = declarationsOn(target, name);
  declarations[0] = { marks: merge(declarations[0]?.marks, { ...metadata, arity: bare?.length }) };
  noteChange(target);
  return undefined;
}

interface StandardDeclaration extends Declaration {
  /** Every version of the method that our decorators were given, since other decorators may wrap it in between. */
  forms: unknown[];
}

const standardDeclarations = shared(
  'standard declarations',
  () => new WeakMap<object, Map<string, StandardDeclaration>>(),
);

/** A standard decorator never sees its class, so the metadata is put on the prototype when the first instance is made. */
function declareStandard(
  method: AnyFunction | undefined,
  context: StandardContext,
  name: string,
  metadata: Metadata,
): unknown {
  // Without Symbol.metadata (Node 20) tsc passes no metadata, but shares `access.get` between a member's decorators.
  const owner = context.metadata ?? context.access?.get ?? context;
  const members = standardDeclarations.get(owner) ?? new Map<string, StandardDeclaration>();
  const isFirst = !members.has(name);
  const declaration = members.get(name) ?? { marks: {}, forms: [] };
  standardDeclarations.set(owner, members.set(name, declaration));
  declaration.marks = merge(declaration.marks, { ...metadata, arity: method?.length });
  declaration.forms.push(method);
  if (!isFirst) return undefined;

  const placed = new WeakSet<object>();
  function place(this: object, value?: unknown): unknown {
    const prototype = Object.getPrototypeOf(this) as object;
    if (placed.has(prototype)) return value;
    placed.add(prototype);
    const holders = method ? chainOf(prototype).filter((holder) => Object.hasOwn(holder, name)) : [];
    const exact = holders.find((holder) =>
      declaration.forms.includes(Object.getOwnPropertyDescriptor(holder, name)?.value),
    );
    const holder = exact ?? holders[0] ?? prototype;
    const declarations = declarationsOn(holder, name);
    if (declarations.includes(declaration)) return value;
    declarations.push(declaration);
    noteChange(holder);
    return value;
  }
  if (!method) return place;
  context.addInitializer(place);
  return undefined;
}

/** Adds `metadata` to `target` and returns it, as `expose(fn)` does. Without a target, it returns a decorator. */
export function decorateOrApply(
  decorator: string,
  metadata: Metadata,
  target?: object,
  allowClass = false,
): unknown {
  return target
    ? addMetadata(target, metadata)
    : (...args: unknown[]) => decorate(decorator, metadata, args, allowClass);
}
