import type { Rule } from './options.js';
import type { Awaitable } from './steps.js';

/** The part of Standard Schema (standardschema.dev) that is used here. */
export interface Schema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly vendor: string;
    readonly validate: (value: unknown) => Awaitable<SchemaResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export type SchemaResult<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

export type InputOf<S extends Schema> = NonNullable<S['~standard']['types']>['input'];
export type OutputOf<S extends Schema> = NonNullable<S['~standard']['types']>['output'];

/** One thing wrong with a request's input. */
export interface InputProblem {
  in: 'path' | 'query' | 'body' | 'header';
  /** The keys that lead to the value: `['address', 'city']`. */
  path: (string | number)[];
  message: string;
}

export function isSchema(value: unknown): value is Schema {
  return typeof (value as Partial<Schema> | null | undefined)?.['~standard']?.validate === 'function';
}

export const aSchema: Rule = ['a Standard Schema', isSchema];
