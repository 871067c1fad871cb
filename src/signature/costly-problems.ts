// A schema lists every problem that it finds, and a megabyte of bad items has more than fit in memory. No library can
// be stopped after the first few. So a large value is first tried on a sample. A valid one pays for that too.
import type { Schema, SchemaIssue } from '../core/schema.js';
import { settle, type Steps } from '../core/steps.js';
import { pathOfIssue } from './problem-list.js';
import { CHARACTERS_PER_UNIT, Sample } from './sample.js';
import { validate } from './validate.js';

/** A value of more than this weight is sampled. */
export const LARGE = 2000;
const MOST_SAMPLED = 1000;
const MOST_PROBLEMS = 10_000;
const TOO_LARGE = 'Invalid, and too large for its problems to be listed';

/** Returns a message if `value` is invalid, and has too many problems to be given to its schema whole. */
export function* refusalOfLarge(schema: Schema, value: unknown, weight: number): Steps<string | undefined> {
  const rate = Math.min(0.1, MOST_SAMPLED / weight);
  const sample = new Sample(value, rate);
  const issues = Array.from(yield* issuesOf(schema, sample));
  let [count, example] = [0, ''];
  const origins = sample.originsOf(issues.map(pathOfIssue));
  for (const [at, origin] of origins.entries()) {
    const issue = issues[at] as SchemaIssue;
    if (!origin || (origin.isUnderRules && isFromOwnRule(issue))) continue;
    const path = origin.path.join('.');
    count += origin.count * (countIn(issue) + path.length / CHARACTERS_PER_UNIT);
    example ||= `${path.slice(-200)}: ${issue.message}`;
  }
  if (count > MOST_PROBLEMS) return `${TOO_LARGE}. One is ${example}`;

  // A union around a list holds all that list's problems in one. A sample without gaps shows how many are real.
  if (!issues.some((issue, at) => !origins[at] && countIn(issue) / rate > MOST_PROBLEMS)) return undefined;
  return countIn(Array.from(yield* issuesOf(schema, new Sample(value, rate, false)))) / rate > MOST_PROBLEMS
    ? TOO_LARGE
    : undefined;
}

/** Whether a problem comes from the application's code, and not from a type or a size. Libraries mark it in their own ways. */
function isFromOwnRule(issue: SchemaIssue): boolean {
  const { code, type } = issue as { code?: unknown; type?: unknown };
  return /custom|predicate|check|undefined/.test(String(code ?? type));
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
