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

/** The parameters that the options `O` declare. If `args` is built at run time, any parameters are accepted. */
type ParametersOf<O> = O extends { args: { length: infer Length } }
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
