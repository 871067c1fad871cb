// Standard Schema cannot ask a library to stop at a problem, so each library is asked in its own way.
// Zod 3 does not stop in an async schema, a union or a `catch`, nor does a Valibot list inside `message` or `config`.
// Yup reads the whole input, and reports only its first problem. Async checks of items all start at once, even if valid.
import type { Schema, SchemaResult } from '../core/schema.js';
import { isThenable, type Awaitable } from '../core/steps.js';
import { valibotRootOf, type Node } from './dialects.js';
import { descriptionOf } from './json-schema.js';
import { isZod4, validate, zodPartsOf } from './validate.js';

/** How many more checks may fail before the library stops listing problems. Until then, a part that passes gives back what it spent. */
export interface Budget {
  left: number;
}

type Validator = (value: unknown, budget: Budget) => Awaitable<SchemaResult<unknown>>;

/** ArkType spells out each problem's path. This many characters of that cost as much as a problem. */
export const CHARACTERS_PER_PROBLEM = 1000;

const validators = new WeakMap<Schema, Validator>();
/** The parts of schemas whose `run` has a wrapper. It does nothing when the application itself uses the part. */
const wrapped = new WeakSet<Node>();
/** The budget of the validation that is starting, since a `validate` passes on nothing but the value. */
let starting: Budget | undefined;

export function stopEarly(schema: Schema, value: unknown, budget: Budget): ReturnType<Validator> {
  const validator = validators.get(schema) ?? validatorFor(schema);
  validators.set(schema, validator);
  starting = budget;
  try {
    return validator(value, budget);
  } finally {
    starting = undefined;
  }
}

function validatorFor(schema: Schema): Validator {
  const { vendor } = schema['~standard'];
  if (isZod4(schema)) return forZod(schema);
  if (vendor === 'zod' && '~validate' in schema) return forZod3(schema);
  if (vendor === 'valibot') return forValibot(schema);
  if (vendor === 'arktype' && '$' in schema) return forArkType(schema);
  if (vendor === 'yup' && 'resolve' in schema) return forYup(schema);
  return (value) => validate(schema, value);
}

/** Zod's own `abortEarly` goes on after a failed refinement, and through records. So we skip the parts ourselves. */
function forZod(schema: Schema): Validator {
  for (const part of zodPartsOf(schema)) {
    const { run } = part;
    if (!run || wrapped.has(part)) continue;
    wrapped.add(part);
    part.run = (payload: Node, context: Node) =>
      context?.budget ? runOrSkip(run, payload, context) : run(payload, context);
  }
  return (value, budget) => validate(schema, value, { budget });
}

/** Once the budget is spent, a part is skipped if the list or object that holds it has failed already. */
function runOrSkip(run: Node, payload: Node, context: { budget: Budget; holder?: Node }): Node {
  const { budget, holder } = context;
  if (holder && budget.left <= 0 && endIfFailed(holder)) return payload;
  const { left } = budget;
  const count = (result: Node): Node => {
    if (result.issues.length > 0 && --budget.left <= 0) endIfFailed(result);
    return result;
  };
  context.holder = payload;
  try {
    const result = run(payload, context);
    if (isThenable(result)) return result.then(count);
    if (result.issues.length === 0 && budget.left > 0) budget.left = left;
    return count(result);
  } finally {
    context.holder = holder;
  }
}

/** Keeps one problem, and marks it as fatal so that no refinement sees the parts that were skipped. */
function endIfFailed({ issues, value }: Node): boolean {
  const last = issues.at(-1);
  // An intersection forgives an object's key if its other side accepts that key.
  if (!last || (/_keys?$/.test(last.code) && !Array.isArray(value))) return false;
  last.continue = false;
  issues.splice(0, issues.length - 1);
  return true;
}

/** Zod 3 never takes back a problem in its outermost list, so a throw may end it, unless promises are under way. */
function forZod3(schema: Node): Validator {
  return (value, budget) => {
    function _parse(input: Node): unknown {
      const { issues, async } = input.parent.common;
      issues.push = (issue: unknown): void => {
        if (--budget.left > 0 || issues.length === 0) issues[issues.length] = issue;
        else if (!async) throw issues;
      };
      try {
        return schema._parse(input);
      } catch (error) {
        if (error !== issues) throw error;
        return { status: 'aborted' };
      }
    }
    return Object.assign(Object.create(schema), { _parse })['~validate'](value);
  };
}

/** Valibot reads `abortEarly` at each failure, so a getter can count the failures. */
function forValibot(schema: Schema): Validator {
  const rootOf = (side: 'input' | 'output'): Node =>
    descriptionOf(schema, side) && valibotRootOf(schema, side);
  const parts = new Set<Node>('~run' in schema ? [schema] : [rootOf('input'), rootOf('output')]);
  for (const part of parts) {
    if (!part?.['~run'] || wrapped.has(part)) continue;
    wrapped.add(part);
    const { item, value, wrapped: inner, rest, items, options, pipe, entries = {} } = part;
    for (const child of [item, value, inner, rest, items, options, pipe, Object.values(entries)].flat())
      if (child?.kind === 'schema') parts.add(child);
    // A frozen part keeps its own `run`.
    Reflect.set(part, '~run', withBudget(part['~run']));
  }
  return (value) => validate(schema, value);
}

function withBudget(run: Node): Node {
  return function (this: Node, dataset: Node, given: Node): Node {
    const budget: Budget | undefined = given.budget ?? starting;
    if (!budget) return run.call(this, dataset, given);
    starting = undefined;
    const get = (): boolean => --budget.left <= 0 || given.abortEarly;
    const config = given.budget ? given : Object.defineProperty({ ...given, budget }, 'abortEarly', { get });
    const { left } = budget;
    const result = run.call(this, dataset, config);
    if (!isThenable(result) && !result.issues && budget.left > 0) budget.left = left;
    return result;
  };
}

/** ArkType never takes back one of its `errors`, so a throw may end it. It reads its `path` for each new error. */
function forArkType(schema: Node): Validator {
  function watch(value: unknown, traversal: Node): unknown {
    const budget = starting as Budget;
    const { errors } = traversal;
    let { path } = traversal;
    function get(): PropertyKey[] {
      if (errors.count === 0) return path;
      const length = path.reduce((sum: number, key: PropertyKey) => sum + String(key).length, 0);
      if (errors.count * (1 + length / CHARACTERS_PER_PROBLEM) < budget.left) return path;
      budget.left = 0;
      throw errors;
    }
    Object.defineProperty(traversal, 'path', { get, set: (next) => (path = next) });
    return value;
  }
  const watched: Schema = schema.$.type('unknown').pipe(watch, schema);
  return (value, budget) => {
    try {
      return validate(watched, value);
    } catch (errors: Node) {
      if (budget.left > 0) throw errors;
      return { issues: [...errors] };
    }
  };
}

/** Yup can list only its first problem or all of them. */
function forYup(schema: Node): Validator {
  return async (value, budget) => {
    try {
      return { value: await schema.validate(value, { abortEarly: true, disableStackTrace: true }) };
    } catch (error: Node) {
      if (error?.name !== 'ValidationError') throw error;
      budget.left = 0;
      return { issues: [{ message: error.message }] };
    }
  };
}
