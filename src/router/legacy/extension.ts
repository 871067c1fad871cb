// Decides whether the end of `/books/1.json` picks a type, or is part of the id.
import mime from 'mime-types';
import { isHttpError, Redirect } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { matchSegments } from '../match/match-controller.js';
import type { Match, Outcome, WrongVerb } from '../match/outcome.js';
import { Exchange } from '../serve/exchange.js';
import { factsOf, type Found } from '../serve/find-route.js';
import { resolveLookups } from '../serve/resolve-lookups.js';
import { offerForExtension } from '../tree/endpoint.js';
import { isPlaceholder } from '../tree/pattern.js';
import { LegacySearch } from './legacy-search.js';

/** Matches `path` without its extension. It gives nothing unless that leads to a method which offers the extension's type. */
export function* findByExtension(
  exchange: Exchange,
  path: string,
  onlyNegotiated: boolean,
): Steps<Found | undefined> {
  const { settings, state, trace } = exchange;
  const extension = extensionOf(path) as string;
  const dot = path.lastIndexOf('.');
  const search = new LegacySearch(factsOf(exchange));
  const segments = search.splitWithoutExtension(path.slice(0, dot), path.slice(dot));
  trace?.push(`trying without the extension .${extension}`);

  const first = matchSegments(settings.tree, search, segments);
  let outcome;
  try {
    outcome = yield* resolveLookups(exchange, search, first);
  } catch (error) {
    // `_lookup` may refuse 'a@example' and yet know 'a@example.com', so this attempt just ends.
    // A middleware's refusal stands, since a limiter among them would count twice.
    const isRefusal = isHttpError(error) || error instanceof Redirect;
    if (!isRefusal || error === exchange.middlewareFailure?.error) throw error;
  }
  if (!outcome || !takesExtension(outcome, extension, onlyNegotiated)) {
    trace?.push(`nothing there takes .${extension}, so the segment stays whole`);
    exchange.enter(undefined);
    return undefined;
  }
  state.extension = `.${extension}`;
  return { outcome, search };
}

/** What follows the last dot of the last segment, in lower case, if it is the extension of any type. */
export function extensionOf(path: string): string | undefined {
  const dot = path.includes('.') ? path.lastIndexOf('.') : -1;
  if (dot < 0 || dot <= path.lastIndexOf('/') + 1) return undefined;
  const extension = path.slice(dot + 1).toLowerCase();
  return extension in mime.types ? extension : undefined;
}

/** Whether `outcome`, which was found without the extension, stands. */
function takesExtension(outcome: Outcome, extension: string, onlyNegotiated: boolean): boolean {
  if (outcome.kind !== 'match' && outcome.kind !== 'wrong verb') return false;
  if (outcome.kind === 'match' && outcome.route.isExact) return false;
  const endpoints = outcome.kind === 'match' ? [outcome.route.endpoint] : outcome.endpoints;
  const offering = endpoints.filter((endpoint) => offerForExtension(endpoint, extension));
  if (!onlyNegotiated) return offering.length > 0;
  const isRead = outcome.verb === 'GET' || outcome.verb === 'HEAD';
  return offering.some(({ types }) => new Set(types).size > 1) && (isRead || !endsInId(outcome));
}

function endsInId({ branch, values, route: { entry } }: Match | WrongVerb): boolean {
  if (entry.suffix !== undefined) return false;
  if (values.length > branch.valueCount) return true;
  return (entry.segment ?? 'index') === 'index' && isPlaceholder(branch.segments.at(-1) ?? '');
}
