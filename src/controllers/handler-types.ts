import type { Response as ExpressResponse } from 'express';
import type { InputOf, OutputOf, Schema } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';
import type { AnyFunction } from './metadata.js';

type NameOf<A> = A extends string ? A : keyof A;
type ValueOf<A, Text> = A extends string ? Text : A[keyof A] extends Schema ? OutputOf<A[keyof A]> : never;

type ParametersOfArgument<A> =
  NameOf<A> extends `...${string}`
    ? ValueOf<A, string[]> extends readonly (infer Item)[]
      ? Item[]
      : never
    : NameOf<A> extends `${string}?`
      ? [ValueOf<A, string> | undefined]
      : [ValueOf<A, string>];

type ParametersOfArguments<Args> = Args extends readonly [infer First, ...infer Rest]
  ? [...ParametersOfArgument<First>, ...ParametersOfArguments<Rest>]
  : [];

type ParameterOf<O, Key extends string> = O extends Record<Key, infer S extends Schema> ? [OutputOf<S>] : [];

type DeclaredParameters<O> = [
  ...(O extends { args: infer Args } ? ParametersOfArguments<Args> : []),
  ...ParameterOf<O, 'query'>,
  ...ParameterOf<O, 'body'>,
  ...ParameterOf<O, 'headers'>,
];

/** The characters that end a param's name in a pattern. */
type Stop =
  '/' | '.' | '-' | '{' | '}' | '\\' | ':' | '*' | ',' | ';' | '@' | '=' | '~' | '&' | "'" | '%' | ' ';

type SplitName<Text, Name extends string = ''> = Text extends `${infer First}${infer Rest}`
  ? First extends Stop
    ? [Name, Text]
    : SplitName<Rest, `${Name}${First}`>
  : [Name, ''];

/** A pattern's params, each as its name, its type without a schema, and `undefined` if it is in an optional part. */
type ParamsOf<
  Text,
  Open extends unknown[] = [],
  Found extends unknown[] = [],
> = Text extends `${infer First}${infer Rest}`
  ? First extends '\\'
    ? ParamsOf<Rest extends `${string}${infer After}` ? After : '', Open, Found>
    : First extends '{' | '}'
      ? ParamsOf<
          Rest,
          First extends '{' ? [...Open, 0] : Open extends [unknown, ...infer Outer] ? Outer : [],
          Found
        >
      : First extends ':' | '*'
        ? (Rest extends `"${infer Name}"${infer After}` ? [Name, After] : SplitName<Rest>) extends [
            infer Name,
            infer After,
          ]
          ? ParamsOf<
              After,
              Open,
              [...Found, [Name, First extends '*' ? string[] : string, Open extends [] ? never : undefined]]
            >
          : never
        : ParamsOf<Rest, Open, Found>
  : Found;

type BareNameOf<A> = A extends unknown
  ? NameOf<A> extends `...${infer Name}` | `${infer Name}?`
    ? Name
    : NameOf<A>
  : never;

/** The parameters for the path's `Params`, with the schemas that `Args` gives them, and then those for the rest of `Args`. */
type ParametersOfPath<Params, Args> = Params extends [[infer Name, infer Text, infer Absent], ...infer Later]
  ? Args extends readonly [infer First, ...infer Rest]
    ? BareNameOf<First> extends Name
      ? [
          ...(NameOf<First> extends `...${string}`
            ? ParametersOfArgument<First>
            : [ValueOf<First, Text> | Absent]),
          ...ParametersOfPath<Later, Rest>,
        ]
      : [Text | Absent, ...ParametersOfPath<Later, Args>]
    : [Text | Absent, ...ParametersOfPath<Later, []>]
  : ParametersOfArguments<Args>;

/** Splits `Args` before the first entry that names a param. Those ahead of it are the parents' ids. */
type SplitAtPath<Args, Names, Ahead extends unknown[] = []> = Args extends readonly [
  infer First,
  ...infer Rest,
]
  ? BareNameOf<First> extends Names
    ? [Ahead, Args]
    : SplitAtPath<Rest, Names, [...Ahead, First]>
  : [[], Ahead];

/** `Args` names no param and begins with a required entry, so only the tree can tell whether that is a parent's id. */
type IsUnclear<Args, Names> = Args extends readonly [infer First, ...unknown[]]
  ? [Names] extends [never]
    ? false
    : NameOf<First> extends `${string}?`
      ? false
      : [BareNameOf<Args[number]> & Names] extends [never]
        ? true
        : false
  : false;

type NamesOf<Params extends unknown[]> = Params extends [[infer Name, ...unknown[]], ...infer Later]
  ? Name | NamesOf<Later>
  : never;

type ArgsOf<O> = O extends { args: infer Args } ? Args : [];

type PathParameters<O, Params extends unknown[]> =
  IsUnclear<ArgsOf<O>, NamesOf<Params>> extends true
    ? Parameters<AnyFunction>
    : SplitAtPath<ArgsOf<O>, NamesOf<Params>> extends [infer Ahead, infer Own]
      ? [
          ...ParametersOfArguments<Ahead>,
          ...ParametersOfPath<Params, Own>,
          ...DeclaredParameters<Omit<O, 'args'>>,
        ]
      : never;

/** The parameters that the options `O` declare. If `args` is built at run time, any parameters are accepted. */
type ParametersOf<O> = O extends { path: infer Path }
  ? string extends Path
    ? Parameters<AnyFunction>
    : ArgsOf<O> extends { length: infer Length }
      ? number extends Length
        ? Parameters<AnyFunction>
        : PathParameters<O, ParamsOf<Path>>
      : never
  : ParametersWithoutPath<O>;

type ParametersWithoutPath<O> = O extends { args: { length: infer Length } }
  ? number extends Length
    ? Parameters<AnyFunction>
    : DeclaredParameters<O>
  : O extends { query: Schema } | { body: Schema } | { headers: Schema }
    ? DeclaredParameters<O>
    : Parameters<AnyFunction>;

/** A `T`, or a value that becomes one in JSON, as a Date becomes text. Depth is limited, for recursive types. */
type Sendable<T, Above extends unknown[] = []> = Above['length'] extends 6
  ? T
  : | T
    | { toJSON(): T }
    | { __json__(): T }
    | (string extends T ? bigint : never)
    | (T extends Date | AnyFunction
        ? never
        : T extends object
          ? { [Key in keyof T]: Sendable<T[Key], [...Above, Key]> }
          : never);

/** What a method with the options `O` may return. Only a `returns` schema restricts it. */
export type ResultOf<O> = O extends { returns: infer S extends Schema }
  ? Awaitable<Sendable<InputOf<S>> | Response | ExpressResponse>
  : unknown;

/** The function that the options `O` describe. */
export type Handler<O> = (
  this: ThisParameterType<AnyFunction>,
  // The `args` of a `_lookup` or a `_route` name segments, and not its parameters.
  ...args: O extends { describe: unknown } ? Parameters<AnyFunction> : ParametersOf<O>
) => ResultOf<O>;

/** A method with a `path` gets its parents' ids first. The compiler cannot see those, so `Given` says how many there are. */
type WithParentIds<Wanted extends unknown[], Given extends unknown[]> = number extends
  Wanted['length'] | Given['length']
  ? Parameters<AnyFunction>
  : keyof Required<Given> extends keyof Wanted
    ? Wanted
    : WithParentIds<[string, ...Wanted], Given>;

/** `F`, if it is a function that the options `O` describe, for any number of parents' ids. */
export type PathHandler<O, F extends AnyFunction> = F &
  ((
    this: ThisParameterType<AnyFunction>,
    ...args: WithParentIds<ParametersOf<O>, Parameters<F>>
  ) => ResultOf<O>);
