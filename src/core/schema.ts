import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Rule } from './options.js';
import type { Awaitable } from './steps.js';

/** A validator from any library that follows Standard Schema (standardschema.dev), such as Zod, Valibot or ArkType. */
export interface Schema<Input = unknown, Output = Input> {
  // This is looser than the standard, which also requires `version` and accepts only native promises.
  readonly '~standard': Pick<StandardSchemaV1.Props<Input, Output>, 'vendor' | 'types'> & {
    readonly validate: (value: unknown) => Awaitable<SchemaResult<Output>>;
  };
}

/** The valid value, or the issues that a schema found. */
export type SchemaResult<Output> = StandardSchemaV1.Result<Output>;

/** One thing that a schema found wrong. */
export type SchemaIssue = StandardSchemaV1.Issue;

/** The type of the values that a schema accepts. */
export type InputOf<S extends Schema> = NonNullable<S['~standard']['types']>['input'];
/** The type of the value that a schema returns after validation. */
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

export const aSchema: Rule = ['a Standard Schema, as of Zod 3.24 or later, or Joi 18 or later', isSchema];
