// The last step of dispatch: from a controller to the one method that serves this HTTP method.
import { isObject } from '../../core/options.js';
import type { Steps } from '../../core/steps.js';
import { essenceOf, FORM } from '../../request/media-types.js';
import { offerForExtension } from '../serve/negotiate.js';
import { fits, handlerFor, type Endpoint } from '../tree/endpoint.js';
import { guardsFor, guardsForHandler } from '../tree/guards.js';
import { ruleFits, type RestRule, type RestRules } from '../tree/rest-rules.js';
import { allowing, UNMATCHED, type Live, type Outcome, type Place, type Walk } from './walk.js';

export function withoutEmpty(segments: readonly string[]): readonly string[] {
  return segments.includes('') ? segments.filter(Boolean) : segments;
}

/** Settles on `base` or one of its `when` handlers. If the segments do not fit it, dispatch ends. */
export function select(
  walk: Walk,
  place: Place,
  base: Endpoint,
  own: readonly string[],
  verb = walk.verb,
): Outcome {
  const handler = handlerFor(base, verb);
  const endpoint = handler ?? base;
  const values = place.ids.length > 0 ? [...place.ids, ...own] : own;
  walk.require(
    handler ? guardsForHandler(place.node, base, handler) : guardsFor(place.node, base.marks),
    place,
  );
  if (!fits(endpoint, values.length)) {
    walk.steps?.push(
      `${endpoint.label} takes ${describeCount(endpoint)} path segment(s), not ${values.length}`,
    );
    return UNMATCHED;
  }
  const { methods } = endpoint;
  if (methods && !methods.includes(verb) && !(verb === 'HEAD' && methods.includes('GET'))) {
    walk.steps?.push(`${endpoint.label} does not allow ${verb}`);
    return allowing([...methods, ...(base.handlers?.keys() ?? [])], [base]);
  }
  walk.steps?.push(`found ${endpoint.label}`);
  return { kind: 'match', place, endpoint, values, verb };
}

function describeCount({ min, max }: Endpoint): string {
  return min === max ? `${max}` : max === Infinity ? `at least ${min}` : `at most ${max}`;
}

export function* selectRest(
  walk: Walk,
  place: Place,
  { rules }: RestRules,
  own: readonly string[],
): Steps<Outcome | undefined> {
  const { name } = place.node.table;
  const fitting = rules.filter((rule) => ruleFits(rule, place.ids.length, own));
  if (fitting.length === 0) {
    walk.steps?.push(`no method of ${name} fits ${own.length} id(s)`);
    return undefined;
  }
  const verb =
    walk.verb === 'POST' && walk.live ? yield* overriddenVerb(walk, walk.live, fitting) : walk.verb;
  const rule =
    ruleFor(walk, place, fitting, verb) ??
    (verb === 'HEAD' ? ruleFor(walk, place, fitting, 'GET') : undefined);
  if (rule)
    return select(walk, place, rule.endpoint, rule.suffix === undefined ? own : own.slice(0, -1), verb);
  walk.steps?.push(`${name} has no method for ${verb} on this URL`);
  return allowing(
    fitting.map((other) => other.verb),
    fitting.map(({ endpoint }) => endpoint),
  );
}

function ruleFor(walk: Walk, place: Place, fitting: RestRule[], verb: string): RestRule | undefined {
  const rule = fitting.find((candidate) => candidate.verb === verb);
  if (rule?.endpoint.name !== 'getAll' || !walk.live) return rule;
  // `/books/?id=1` asks for one book, even though `getAll` is there.
  const get = fitting.find(({ endpoint }) => endpoint.name === 'get');
  const id = get?.endpoint.parameters?.[place.ids.length];
  return id && id.name in walk.live.state.query ? get : rule;
}

/** `_method`, from the query or a form. The form is read only once this controller is sure to answer. */
function* overriddenVerb(walk: Walk, { state, body }: Live, fitting: RestRule[]): Steps<string> {
  const { req } = state;
  let asked: unknown = req.url.includes('?') ? state.query._method : undefined;
  const { cut } = walk;
  if (
    asked === undefined &&
    essenceOf(req.headers['content-type']) === FORM &&
    (!cut || fitting.some(({ endpoint }) => offerForExtension(endpoint, cut.extension)))
  ) {
    yield* walk.authorize();
    yield* body.read(state);
    asked = isObject(req.body) ? req.body._method : undefined;
  }
  return asked ? String([asked].flat().at(-1)).toUpperCase() : 'POST';
}
