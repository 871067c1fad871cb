import { quote } from '../../core/text.js';
import { fits, hasExpressHandlers } from '../tree/endpoint.js';
import { withMiddlewares } from '../tree/guards.js';
import type { RestRule, RestRules } from '../tree/rest-rules.js';
import { routeTo } from '../tree/route.js';
import { describeCount, matchMethod } from '../match/match-method.js';
import { withImplied, type Outcome, type Position, type Progress } from '../match/outcome.js';
import type { LegacySearch } from './legacy-search.js';

/** Picks a `RestController`'s method by the segments after its parents' ids, and by the HTTP method. */
export function matchRestMethod(
  search: LegacySearch,
  at: Position,
  { rules }: RestRules,
  own: readonly string[],
): Progress {
  const fitting = rules.filter((rule) => ruleFits(rule, at.values.length, own));
  if (fitting.length === 0) {
    search.trace?.push(describeMisfit(at, rules, own));
    return undefined;
  }
  return search.withRestVerb(at, fitting, (verb) => matchVerb(search, at, fitting, own, verb));
}

/** Whether the URL's `own` segments, after the parents' ids, are for this rule. */
export function ruleFits(
  { verb, endpoint, suffix, hasOwnIds }: RestRule,
  inherited: number,
  own: readonly string[],
): boolean {
  if (hasExpressHandlers(endpoint) || (suffix !== undefined && own.at(-1) !== suffix)) return false;
  if (hasOwnIds !== undefined && hasOwnIds !== own.length > 0) return false;
  return fits(
    endpoint.handlers?.get(verb) ?? endpoint,
    inherited + own.length - (suffix === undefined ? 0 : 1),
  );
}

function matchVerb(
  search: LegacySearch,
  at: Position,
  fitting: RestRule[],
  own: readonly string[],
  verb: string,
): Outcome {
  const ruleFor = (wanted: string): RestRule | undefined => fitting.find((rule) => rule.verb === wanted);
  const first = ruleFor(verb) ?? (verb === 'HEAD' ? ruleFor('GET') : undefined);
  const rule = first && search.chooseRule(at, fitting, first);
  if (rule) return matchMethod(search, at, rule, idsFor(rule, own), verb);

  const { branch, taken } = at;
  search.trace?.push(`${branch.node.table.name} has no method for ${verb} on this URL`);
  const other = fitting[0] as RestRule;
  const values = [...at.values, ...idsFor(other, own)];
  return {
    kind: 'wrong verb',
    branch,
    values,
    taken,
    guards: withMiddlewares(branch.guards, branch, Infinity),
    route: routeTo(branch, other, other.endpoint, values.length, search),
    verb,
    allow: withImplied(fitting.map((fit) => fit.verb)),
    endpoints: fitting.map(({ endpoint }) => endpoint),
  };
}

function idsFor({ suffix }: RestRule, own: readonly string[]): readonly string[] {
  return suffix === undefined ? own : own.slice(0, -1);
}

/** Says why no method fits. A method's parameters begin with its parents' ids, so those are counted too. */
function describeMisfit(
  { branch, values }: Position,
  rules: readonly RestRule[],
  own: readonly string[],
): string {
  const ids = [...values, ...own].map((id) => quote(String(id)));
  const given = ids.length > 0 ? `the ids ${ids.join(', ')}` : 'a URL with no id';
  const inherited = values.length > 0 ? `, of which its parents have ${values.length}` : '';
  const taken = [
    ...new Set(rules.map(({ endpoint }) => `${endpoint.label} takes ${describeCount(endpoint)}`)),
  ];
  return `no method of ${branch.node.table.name} takes ${given}${inherited}. ${taken.join(', ') || 'It has none with a REST name'}`;
}
