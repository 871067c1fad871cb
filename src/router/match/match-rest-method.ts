import { isObject } from '../../core/options.js';
import { offerForExtension } from '../tree/endpoint.js';
import { withMiddlewares } from '../tree/guards.js';
import { ruleFits, type RestRule, type RestRules } from '../tree/rest-rules.js';
import { routeTo } from '../tree/route.js';
import { matchMethod, withImplied } from './match-method.js';
import type { Outcome, Position, Progress } from './outcome.js';
import type { Search } from './search.js';

/** Picks a `RestController`'s method by the ids and the HTTP method, which `_method` may change. */
export function matchRestMethod(
  search: Search,
  at: Position,
  { rules }: RestRules,
  own: readonly string[],
): Progress {
  const { asked, cut } = search;
  const fitting = rules.filter((rule) => ruleFits(rule, at.values.length, own));
  if (fitting.length === 0) {
    search.steps?.push(`no method of ${at.branch.node.table.name} fits ${own.length} id(s)`);
    return undefined;
  }
  if (asked.verb !== 'POST') return matchVerb(search, at, fitting, own, asked.verb);

  const inQuery = asked.source?.query._method;
  const matchAs = (override: unknown): Outcome =>
    matchVerb(search, at, fitting, own, override ? String([override].flat().at(-1)).toUpperCase() : 'POST');
  // The form is looked at only once this controller is sure to answer.
  const willAnswer = !cut || fitting.some(({ endpoint }) => offerForExtension(endpoint, cut.extension));
  if (inQuery !== undefined || !asked.hasForm || !willAnswer) return matchAs(inQuery);
  const resume = (fields: unknown): Outcome => matchAs(isObject(fields) ? fields._method : undefined);
  return { ...at, kind: 'question', guards: at.branch.guards, segments: own, resume };
}

function matchVerb(
  search: Search,
  at: Position,
  fitting: RestRule[],
  own: readonly string[],
  verb: string,
): Outcome {
  const rule =
    ruleFor(search, at, fitting, verb) ?? (verb === 'HEAD' ? ruleFor(search, at, fitting, 'GET') : undefined);
  if (rule) return matchMethod(search, at, rule, idsFor(rule, own), verb);

  const { branch, taken } = at;
  search.steps?.push(`${branch.node.table.name} has no method for ${verb} on this URL`);
  const first = fitting[0] as RestRule;
  const values = [...at.values, ...idsFor(first, own)];
  return {
    kind: 'wrong verb',
    branch,
    values,
    taken,
    guards: withMiddlewares(branch.guards, branch, Infinity),
    route: routeTo(branch, first, first.endpoint, values.length),
    verb,
    allow: withImplied(fitting.map((other) => other.verb)),
    endpoints: fitting.map(({ endpoint }) => endpoint),
  };
}

function idsFor({ suffix }: RestRule, own: readonly string[]): readonly string[] {
  return suffix === undefined ? own : own.slice(0, -1);
}

function ruleFor({ asked }: Search, at: Position, fitting: RestRule[], verb: string): RestRule | undefined {
  const rule = fitting.find((candidate) => candidate.verb === verb);
  if (rule?.endpoint.name !== 'getAll' || !asked.source) return rule;
  // `/books/?id=1` asks for one book, even though `getAll` is there.
  const get = fitting.find(({ endpoint }) => endpoint.name === 'get');
  const id = get?.endpoint.parameters?.[at.values.length];
  return id && id.name in asked.source.query ? get : rule;
}
