// When the end of `/books/1.json` picks a type, and when it is part of the id.
import mime from 'mime-types';
import type { Match, Outcome, WrongVerb } from '../match/outcome.js';
import { offerForExtension } from '../tree/endpoint.js';
import { isPlaceholder } from '../tree/pattern.js';

/** What follows the last dot of the last segment, in lower case, if it is the extension of any type. */
export function extensionOf(path: string): string | undefined {
  const dot = path.includes('.') ? path.lastIndexOf('.') : -1;
  if (dot <= path.lastIndexOf('/') + 1) return undefined;
  const extension = path.slice(dot + 1).toLowerCase();
  return extension in mime.types ? extension : undefined;
}

/** Whether `outcome`, which was found without the extension, stands. */
export function takesExtension(outcome: Outcome, extension: string, onlyNegotiated: boolean): boolean {
  if (outcome.kind !== 'match' && outcome.kind !== 'wrong verb') return false;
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
