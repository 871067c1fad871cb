// A schema lists every problem that it finds, and a megabyte of bad items has more than fit in memory. No library can
// be stopped after the first few. So a large value is first tried on a sample, which adds little to a valid one's cost.
import type { Schema, SchemaIssue } from '../core/schema.js';
import { settle, type Steps } from '../core/steps.js';
import { pathOfIssue } from './problem-list.js';
import { CHARACTERS_PER_UNIT, Sample } from './sample.js';
import type { Shape } from './shape.js';
import { validate } from './validate.js';

/** A value of more than this weight is sampled. */
export const LARGE = 2000;
const MOST_SAMPLED = 1000;
const MOST_PROBLEMS = 10_000;
const TOO_LARGE = 'Invalid, and too large for its problems to be listed';

/** Returns a message if `value` is invalid, and has too many problems to be given to its schema whole. */
export function* refusalOfLarge(
  schema: Schema,
  value: unknown,
  weight: number,
  shape: Shape | undefined,
): Steps<string | undefined> {
  const rate = Math.min(0.1, MOST_SAMPLED / weight);
  const sample = new Sample(value, rate);
  const issues = Array.from(yield* issuesOf(schema, sample));
  let [count, example] = [0, ''];
  for (const [at, origin] of sample.originsOf(issues.map(pathOfIssue)).entries()) {
    if (!origin) continue;
    const [issue, path] = [issues[at] as SchemaIssue, origin.path.join('.')];
    count += origin.count * (countIn(issue) + path.length / CHARACTERS_PER_UNIT);
    example ||= `${path.slice(-200)}: ${issue.message}`;
  }
  if (count > MOST_PROBLEMS) return `${TOO_LARGE}. One is ${example}`;

  // A union hides its branches' problems inside one of its own. The shape's word is not enough to refuse a value.
  const mayBeHidden = issues.length > 0 && shape && sample.countMisfits(shape) / rate > LARGE;
  return mayBeHidden && (yield* issuesOf(schema, new Sample(value, rate, false))).length > 0
    ? TOO_LARGE
    : undefined;
}

/** A union's problem holds those of its branches, under a name that is each library's own. */
function countIn(issue: unknown): number {
  const { errors, issues, unionErrors } = Object(issue) as Record<string, unknown>;
  const inner = Array.isArray(issue) ? issue : (issues ?? unionErrors ?? errors);
  return Array.isArray(inner) ? inner.reduce((sum: number, one) => sum + countIn(one), 1) : 1;
}

function* issuesOf(schema: Schema, { value }: Sample): Steps<readonly SchemaIssue[]> {
  try {
    return (yield* settle(validate(schema, value))).issues ?? [];
  } catch {
    // The application's code may have stumbled on a gap. If not, it throws again for the real value.
    return [];
  }
}
