// Works out the pattern of a method that declares no `path`, from its name or its REST role, and its parameters.
import type { Token } from 'path-to-regexp';
import { patternOf, type UrlPattern } from '../../controllers/url-pattern.js';
import type { Branch } from './branch.js';
import { requiredCount, strictVerbsOf, type Endpoint, type Parameter } from './endpoint.js';
import type { RestRule } from './rest-rules.js';

/** An id in a pattern. */
type Id = Pick<Parameter, 'name' | 'optional' | 'rest'>;

const COLLECTION_METHODS = ['getAll', 'new', 'get', 'post'];
export const RECORD_METHODS = ['put', 'patch', 'delete', 'edit', 'getDelete'];

/** The pattern of a method outside REST, or of its `when` handler for `verb`: its name, and then its ids. */
export function patternByName(
  branch: Branch,
  segment: string,
  base: Endpoint,
  handler = base,
  verb?: string,
): UrlPattern {
  const ofBase = idsAfterName(branch, base, strictVerbsOf(base));
  // A handler has its base's URL, unless it needs more ids, as one that deletes a record from an `index` does.
  const ofHandler = verb ? idsAfterName(branch, handler, [verb]) : [];
  return build(
    segment === 'index' ? undefined : segment,
    ofHandler.length > ofBase.length ? ofHandler : ofBase,
  );
}

function idsAfterName({ valueCount: inherited }: Branch, endpoint: Endpoint, verbs: readonly string[]): Id[] {
  const { parameters, expressHandlers, min } = endpoint;
  if (expressHandlers) return parameters ?? [];
  if (!parameters) return unnamed(min - inherited, 'arg');
  const own = parameters.slice(inherited);
  // Only a path can fill a rest parameter, and so all those before it are in the path too.
  if (own.at(-1)?.rest) return own.map(asRequired);
  const hasNoBody = verbs.some((verb) => ['GET', 'HEAD', 'DELETE'].includes(verb));
  return hasNoBody ? parameters.slice(inherited, requiredCount(endpoint)).map(asRequired) : [];
}

/** The pattern of a `RestController`'s method, which its `when` handlers share: its ids, and then any name. */
export function patternByRole(branch: Branch, rule: RestRule): UrlPattern {
  const { endpoint, suffix } = rule;
  if (endpoint.expressHandlers)
    return build(undefined, endpoint.parameters ?? idsOfPlace(branch, rule), suffix);
  const own = endpoint.parameters?.slice(branch.valueCount);
  if (own?.at(-1)?.rest && rule.hasOwnIds !== false) {
    // `getOne('...path')` needs one segment at least, or it would be `getAll`.
    const optional = !rule.hasOwnIds || own.length > 1;
    return build(
      undefined,
      own.map((id) => ({ ...id, optional: id.rest && optional })),
      suffix,
    );
  }

  const counts = ownIdCounts(branch, rule, endpoint);
  const count = rule.hasOwnIds === false ? 0 : Math.max(...counts, 0);
  const ids = own?.slice(0, count) ?? unnamed(count, 'id');
  return build(
    undefined,
    ids.map((id) => ({ ...id, optional: counts.length > 1 })),
    suffix,
  );
}

/** The ids of Express handlers that have no `args`: none for the collection, and the getter's for a record. */
function idsOfPlace(branch: Branch, { endpoint: { name } }: RestRule): Id[] {
  if (COLLECTION_METHODS.includes(name)) return [];
  const { getter } = branch.node.rest ?? {};
  if (!getter) return unnamed(Number(RECORD_METHODS.includes(name)), 'id');
  return recordIdsOf(branch)?.map(asRequired) ?? unnamed(branch.ownIdCount, 'id');
}

/** The ids of one record of a `RestController`, if its getter names them. */
export function recordIdsOf({ node, valueCount, ownIdCount }: Branch): Parameter[] | undefined {
  const getter = node.rest?.getter;
  return getter?.parameters?.slice(getter.expressHandlers ? 0 : valueCount).slice(0, ownIdCount);
}

/** How many ids of its own a REST method's canonical URL has. `get('id?')` has two such URLs. */
export function ownIdCounts(branch: Branch, { suffix }: RestRule, endpoint: Endpoint): number[] {
  const { name, parameters, options } = endpoint;
  const { valueCount: inherited, ownIdCount, node } = branch;
  if (!parameters) return [endpoint.min - inherited];
  const [first] = parameters.slice(inherited);
  if (!first || name === 'getAll' || name === 'new') return [0];

  // The getter says how many ids a record has. If it takes none, the method's first parameter may be one.
  const getter = node.rest?.getter;
  const idName = recordIdsOf(branch)?.[0]?.name;
  const isId = isIdOf(branch, first);
  const isOnRecord = isId || !!options.body || ['delete', 'edit', 'getDelete', 'head'].includes(name);
  const guessed = requiredCount(endpoint) > inherited && (!getter || isOnRecord) ? 1 : 0;
  const count = Math.min(parameters.length - inherited, ownIdCount || guessed);

  if (name === 'get' && first.optional) return [0, count];
  // `post` and custom actions serve the collection, unless their first parameter is the id.
  if (name === 'post') return [first.name === idName && options.body ? count : 0];
  const isCustom = suffix !== undefined && name !== 'edit' && name !== 'getDelete';
  return [isCustom && idName !== undefined && !isId ? 0 : count];
}

/** Whether a method's first parameter of its own seems to be a record's id: the getter has its name, or it ends in `id`. */
function isIdOf(branch: Branch, { name }: Parameter): boolean {
  return name === recordIdsOf(branch)?.[0]?.name || endsInId(name);
}

/** It is true for `bookId` and `uuid`, but not for words such as `paid`. */
export function endsInId(name: string): boolean {
  return /id$/i.test(name) && !/(paid|valid|grid|void|hybrid|fluid|solid|android)$/i.test(name);
}

function asRequired(id: Id): Id {
  return { ...id, optional: id.rest };
}

function unnamed(count: number, stem: string): Id[] {
  const nameAt = (at: number): string => (at === 0 ? stem : `${stem}${at + 1}`);
  return Array.from({ length: Math.max(count, 0) }, (_, at) => ({
    name: nameAt(at),
    optional: false,
    rest: false,
  }));
}

function build(name: string | undefined, ids: readonly Id[], suffix?: string): UrlPattern {
  // A name's own percent sign must not pass for an escape.
  const text = (value?: string): Token[] =>
    value ? [{ type: 'text', value: `/${value.replaceAll('%', '%25')}` }] : [];
  const tokens = ids.flatMap((id): Token[] => {
    const parts: Token[] = [
      { type: 'text', value: '/' },
      { type: id.rest ? 'wildcard' : 'param', name: id.name },
    ];
    return id.optional ? [{ type: 'group', tokens: parts }] : parts;
  });
  return patternOf([...text(name), ...tokens, ...text(suffix)]);
}
