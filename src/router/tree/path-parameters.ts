// Lines a method's parameters up with the ids of its URL: first its parents' ids, then its own, and then other `args`.
import type { UrlPattern } from '../../controllers/url-pattern.js';
import { PecanError } from '../../core/errors.js';
import type { Branch } from './branch.js';
import type { Endpoint, Parameter } from './endpoint.js';
import { recordIdsOf } from './implied-paths.js';

/** The parameters of `endpoint` at `pattern` below `branch`. `isDeclared` says that the pattern is a `path`. */
export function parametersFor(
  branch: Branch,
  endpoint: Endpoint,
  pattern: UrlPattern,
  isDeclared: boolean,
): Parameter[] {
  const { parameters: args = [], label } = endpoint;
  const ownNames = pattern.params.map(({ name }) => name);
  const inherited = inheritedNames(branch, [...ownNames, ...args.map(({ name }) => name)]);
  const clashing = ownNames.find((name) => branch.mountParams.includes(name));
  if (clashing && (isDeclared || endpoint.expressHandlers))
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `${label}: its URL has two params called '${clashing}', one of them from mountAt. ${isDeclared ? 'Rename one' : "For fromExpress, 'args' names only its own ids"}.`,
    );

  const isByName = isDeclared || !!endpoint.expressHandlers;
  const leading = isByName ? countParentIds(branch, endpoint, ownNames) : inherited.length;
  const ofParents = inherited.map((name, at) => (at < leading && args[at]) || plain(name));
  const others = args.slice(leading);
  if (!isByName)
    return [
      ...ofParents,
      ...ownNames.map((name, at) => others[at] ?? plain(name)),
      ...others.slice(ownNames.length),
    ];

  const own = ownNames.map((name) => others.find((arg) => arg.name === name) ?? plain(name));
  const all = [...ofParents, ...own, ...others.filter((arg) => !own.includes(arg))];
  if (
    all.filter((parameter) => args.includes(parameter)).some((parameter, at) => parameter !== args[at]) ||
    all.slice(0, -1).some(({ rest }) => rest)
  )
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `${label}: its parameters are (${all.map(({ name }) => name).join(', ')}), since the ids of its URL come first. List 'args' in that order.`,
    );
  return all;
}

/** Beside a `path`, `args` may leave the parents' ids out. This counts the entries at its start that stand for them. */
function countParentIds(branch: Branch, endpoint: Endpoint, ownNames: string[]): number {
  const { parameters = [], expressHandlers, arity } = endpoint;
  const { valueCount } = branch;
  const firstOwn = parameters.findIndex(({ name }) => ownNames.includes(name));
  if (firstOwn >= 0) return firstOwn === valueCount ? valueCount : 0;

  const names = inheritedNames(branch, []);
  const start = parameters.slice(0, valueCount);
  const areNamed = start.every(({ name }, at) => name === names[at]);
  // With no params in the path, `args` is as on any method, unless the function has parameters that it leaves out.
  const areUsual =
    ownNames.length === 0 &&
    !expressHandlers &&
    arity <= parameters.length &&
    start.every(({ optional }) => !optional);
  return start.length === valueCount && (areNamed || areUsual) ? valueCount : 0;
}

/** The names of the parents' ids: from `mountAt`, or from their getters unless those are `taken`, or else guessed. */
export function inheritedNames(branch: Branch, taken: readonly string[]): string[] {
  const names: string[] = [];
  for (const { edge, parent, valueCount, segments } of branch.ancestors) {
    if (!edge || !parent || edge.resolver) continue;
    if (edge.mount) names.push(...edge.mount.pattern.params.map(({ name }) => name));
    for (let index = names.length; index < valueCount; index++) {
      const name = recordIdsOf(parent)?.[index - parent.valueCount]?.name;
      const guess = segments.find(
        (segment) => typeof segment !== 'string' && segment.from === 'values' && segment.index === index,
      );
      names.push(
        name && !taken.includes(name) && !names.includes(name) ? name : (guess as { name: string }).name,
      );
    }
  }
  return names;
}

function plain(name: string): Parameter {
  return { name, optional: false, rest: false, schema: undefined };
}
