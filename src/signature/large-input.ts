// A schema lists every problem that it finds, and a megabyte of bad items has more than fit in memory. So a large
// value is validated once and whole, as any other is, but its library is told to stop listing when a budget is spent.
import { isPlainObject } from '../core/options.js';
import type { Schema, SchemaIssue, SchemaResult } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';
import { MAX_NESTING } from '../request/form.js';
import { pathOfIssue } from './problem-list.js';
import { CHARACTERS_PER_PROBLEM, stopEarly, type Budget } from './stop-early.js';
import { validate } from './validate.js';

const LARGE = 2000;
const MOST_PROBLEMS = 10_000;

/** Counts the values in `value`. `above` is the length of the path that leads to it. */
function weightOf(value: unknown, above = 0, depth = 0): number {
  let weight = 1 + above / CHARACTERS_PER_PROBLEM;
  if (typeof value !== 'object' || depth > MAX_NESTING) return weight;
  if (Array.isArray(value)) for (const item of value) weight += weightOf(item, above + 1, depth + 1);
  else if (isPlainObject(value))
    for (const key in value) weight += weightOf(value[key], above + key.length, depth + 1);
  return weight;
}

export function validateInput(schema: Schema, value: unknown): Awaitable<SchemaResult<unknown>> {
  return weightOf(value) > LARGE ? validateLarge(schema, value) : validate(schema, value);
}

/** If the budget is spent on an invalid value, one problem stands for them all. */
async function validateLarge(schema: Schema, value: unknown): Promise<SchemaResult<unknown>> {
  const budget: Budget = { left: MOST_PROBLEMS };
  const result = await stopEarly(schema, value, budget);
  if (budget.left > 0) return result;
  // A `catch` may have seen only some of its problems, so a value passes only on the library's unaltered word.
  if (!result.issues) return validate(schema, value);
  const [issue] = result.issues as [SchemaIssue];
  const example = [pathOfIssue(issue).join('.').slice(-200), issue.message].filter(Boolean).join(': ');
  return { issues: [{ message: `Invalid, and too large for its problems to be listed. One is ${example}` }] };
}
