import { anHttpMethod } from '../../controllers/expose-options.js';
import { PecanError } from '../../core/errors.js';
import { anObject, checkValue, listOf } from '../../core/options.js';
import type { Endpoint } from './endpoint.js';
import type { Entry, Table } from './table.js';

/** Maps an HTTP method and a URL shape to a method of a `RestController`, as `GET /1/edit` maps to `edit`. */
export interface RestRule extends Entry {
  verb: string;
}

/** All that matching needs to know about one `RestController`. */
export interface RestRules {
  /** The rules are tried in order, and the first that fits wins. */
  rules: RestRule[];
  /** This is `getOne` or `get`. If it takes one id, then the child `books` is at `/authors/:id/books`. */
  getter: Endpoint | undefined;
}

const CONVENTIONS: [name: string, rule: Omit<RestRule, 'endpoint'>][] = [
  ['new', { verb: 'GET', suffix: 'new' }],
  ['edit', { verb: 'GET', suffix: 'edit' }],
  ['getDelete', { verb: 'GET', suffix: 'delete' }],
  ['getAll', { verb: 'GET', hasOwnIds: false }],
  ['getOne', { verb: 'GET', hasOwnIds: true }],
  ['get', { verb: 'GET' }],
  ['post', { verb: 'POST' }],
  ['put', { verb: 'PUT' }],
  ['patch', { verb: 'PATCH' }],
  ['delete', { verb: 'DELETE' }],
  ['head', { verb: 'HEAD' }],
  ['options', { verb: 'OPTIONS' }],
];

function capitalise(name: string): string {
  return name.replace(/(?:^|[-_])(.)/g, (_match, letter: string) => letter.toUpperCase());
}

/** Builds a `RestController`'s rules from its `_customActions` and its conventional method names, such as `getOne`. */
export function compileRestRules(table: Table, customActions: unknown = {}): RestRules {
  const { name, endpoints, segments } = table;
  const base = (member: string): Endpoint | undefined => {
    const endpoint = endpoints.get(member);
    return endpoint?.path || endpoint?.metadata.when?.length ? undefined : endpoint;
  };
  checkValue(`${name}._customActions`, customActions, anObject);

  const rules: RestRule[] = [];
  for (const [suffix, verbs] of Object.entries(customActions as Record<string, string[]>)) {
    checkValue(`${name}._customActions.${suffix}`, verbs, listOf(anHttpMethod));
    for (const verb of verbs) {
      const prefixed = verb.toLowerCase() + capitalise(suffix);
      const endpoint = base(prefixed) ?? segments.get(suffix)?.endpoint;
      if (endpoint) rules.push({ verb: verb.toUpperCase(), endpoint, suffix });
      else if (endpoints.has(`${verb.toLowerCase()}_${suffix}`))
        throw new PecanError(
          'PECAN_PYTHON_SPELLING',
          `Rename ${name}.${verb.toLowerCase()}_${suffix} to ${prefixed}.`,
        );
      else
        throw new PecanError(
          'PECAN_UNKNOWN_ACTION',
          `${name}._customActions lists ${verb} '${suffix}'. Expose ${name}.${suffix} or ${name}.${prefixed}.`,
        );
    }
  }
  for (const [member, rule] of CONVENTIONS) {
    const endpoint = base(member);
    // A custom action called `options`, as in `/polls/1/options`, does not also serve the HTTP method OPTIONS.
    const isAction =
      (member === 'head' || member === 'options') && rules.some((action) => action.endpoint === endpoint);
    if (endpoint && !isAction) rules.push({ ...rule, endpoint });
  }
  // Each `when` handler adds a rule for its HTTP method, at the URL of its base method.
  const viaWhen = rules.flatMap((rule) =>
    [...(rule.endpoint.handlers?.keys() ?? [])].map((verb) => ({ ...rule, verb })),
  );
  return { rules: [...rules, ...viaWhen], getter: base('getOne') ?? base('get') };
}

/** Counts a controller's own ids before a child's name. The first `inherited` parameters are its parents' ids. */
export function countOwnIds({ getter }: RestRules, inherited: number): number {
  // The `args` of Express handlers are their own ids alone.
  if (getter?.expressHandlers)
    return getter.parameters?.filter(({ rest }) => !rest).length ?? Number(getter.name === 'getOne');
  if (!getter?.parameters) return Math.max(0, (getter?.max ?? 0) - inherited);
  const own = getter.parameters.slice(inherited).filter(({ rest }) => !rest);
  // Optional parameters after the id are for the query; `get('id?')` has only the optional one.
  return own.filter(({ optional }) => !optional).length || Math.min(own.length, 1);
}
