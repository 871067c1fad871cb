import { isObject } from '../../core/options.js';
import { FORM, isJsonType } from '../../request/media-types.js';
import { offerForExtension } from '../tree/endpoint.js';
import { withMiddlewares } from '../tree/guards.js';
import { ruleFits, type RestRule, type RestRules } from '../tree/rest-rules.js';
import { routeTo } from '../tree/route.js';
import { matchMethod, withImplied } from './match-method.js';
import type { Outcome, PendingLookup, Position, Progress } from './outcome.js';
import type { Search } from './search.js';

/** Picks a `RestController`'s method by the ids and the HTTP method, which `_method` may change. */
export function matchRestMethod(
  search: Search,
  at: Position,
  { rules }: RestRules,
  own: readonly string[],
): Progress {
  const { request, cut } = search;
  const fitting = rules.filter((rule) => ruleFits(rule, at.values.length, own));
  if (fitting.length === 0) {
    search.steps?.push(`no method of ${at.branch.node.table.name} fits ${own.length} id(s)`);
    return undefined;
  }
  if (request.verb !== 'POST') return matchVerb(search, at, fitting, own, request.verb);

  const inQuery = request.source?.query._method;
  const matchAs = (override: unknown): Outcome =>
    matchVerb(search, at, fitting, own, override ? String([override].flat().at(-1)).toUpperCase() : 'POST');
  // The form is looked at only once this controller is sure to answer.
  const willAnswer = !cut || fitting.some(({ endpoint }) => offerForExtension(endpoint, cut.extension));
  if (inQuery !== undefined || request.bodyType !== FORM || !willAnswer) return matchAs(inQuery);
  return askForFields(at, (fields) => matchAs(fields._method));
}

function askForFields(at: Position, next: (fields: Record<string, unknown>) => Progress): PendingLookup {
  return {
    ...at,
    kind: 'pending',
    guards: [],
    segments: [],
    resume: (body) => next(isObject(body) ? body : {}),
  };
}

/**
 * `/users/repos` is the user called 'repos' if the child `repos` needs a user and is given none. A method with
 * `args` fits any number of ids, so that shows only once it is found. Gives nothing if the URL is the parent's.
 */
export function unlessIdIsMissing(
  { request }: Search,
  parent: Position,
  { rules }: RestRules,
  own: readonly string[],
  found: Outcome,
): Progress {
  if (found.kind !== 'match' && found.kind !== 'wrong verb') return found;
  const given = found.values.length;
  const missing =
    given < parent.values.length + parent.branch.ownIdCount
      ? found.route.endpoint.parameters?.[given]
      : undefined;
  if (!missing || missing.optional || missing.name in (request.source?.query ?? {})) return found;

  const serves = ({ verb }: RestRule): boolean =>
    verb === found.verb || found.verb === 'OPTIONS' || (found.verb === 'HEAD' && verb === 'GET');
  if (!rules.some((rule) => serves(rule) && ruleFits(rule, parent.values.length, own))) return found;
  if (request.bodyType === undefined || found.kind === 'wrong verb') return undefined;
  if (request.bodyType !== FORM && !isJsonType(request.bodyType)) return found;
  return askForFields(parent, (fields) => (Object.hasOwn(fields, missing.name) ? found : undefined));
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

function ruleFor({ request }: Search, at: Position, fitting: RestRule[], verb: string): RestRule | undefined {
  const rule = fitting.find((candidate) => candidate.verb === verb);
  if (rule?.endpoint.name !== 'getAll' || !request.source) return rule;
  // `/books/?id=1` asks for one book, even though `getAll` is there.
  const get = fitting.find(({ endpoint }) => endpoint.name === 'get');
  const id = get?.endpoint.parameters?.[at.values.length];
  return id && id.name in request.source.query ? get : rule;
}
