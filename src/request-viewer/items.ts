import { isPlainObject } from '../core/options.js';
import { existingHookRun } from '../hooks/hook-run.js';
import { nameOfHook } from '../hooks/hook.js';
import type { RequestState } from '../request/context.js';
import { pathOf, searchOf } from '../request/url.js';
import { titleOf } from '../response/problem.js';
import { PECAN_NAMES } from './pecan-names.js';
import { isSecretJsonAsForm, redact, REDACTED, type IsSecret } from './redact.js';

export const DEFAULT_ITEMS = ['path', 'status', 'method', 'controller', 'params', 'hooks'];
const MAX_LENGTH = 512;

/** Returns the query and body fields as redacted pairs. The query is parsed leniently, so that a bad one still shows. */
function paramPairs({ req }: RequestState, isSecret: IsSecret): unknown {
  const body: unknown = req.body;
  const query = [...new URLSearchParams(searchOf(req.originalUrl))];
  const pairs = [...query, ...(isPlainObject(body) ? Object.entries(body) : [])].slice(0, 100);
  if (isSecretJsonAsForm(pairs, isSecret)) return [[REDACTED, REDACTED]];
  return pairs.map(([name, value]) => [name, redact(name, value, isSecret)]);
}

function valueOf(item: string, state: RequestState, isSecret: IsSecret): unknown {
  const { req, res } = state;
  switch (item) {
    case 'path':
      return pathOf(req.originalUrl);
    case 'status':
      return state.clientLeft ? '499 Client Closed Request' : `${res.statusCode} ${titleOf(res.statusCode)}`;
    case 'controller':
      return state.label ?? (req.route as { path?: unknown } | undefined)?.path?.toString();
    case 'params':
      return paramPairs(state, isSecret);
    case 'hooks':
      return existingHookRun(state)?.all.map(nameOfHook) ?? [];
    case 'rawHeaders':
      return redact(item, req.headers, isSecret);
  }
  const property = (req as unknown as Record<string, unknown>)[item];
  const isUsable = property !== undefined && typeof property !== 'function';
  const value = isUsable
    ? property
    : (PECAN_NAMES.get(item)?.(req) ?? req.headers[item.toLowerCase().replaceAll('_', '-')]);
  return redact(item, value, isSecret);
}

/** Formats one item as printable ASCII, so that it can neither forge a log line nor break a header. */
export function showItem(item: string, state: RequestState, isSecret: IsSecret): string {
  let text;
  try {
    const value = valueOf(item, state, isSecret) ?? '';
    text = typeof value === 'string' ? value : JSON.stringify(value);
  } catch {
    // A getter on the request can throw on bad input, which must not change the response.
    text = '[unreadable]';
  }
  const escaped = text
    .slice(0, MAX_LENGTH + 1)
    .replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return escaped.length > MAX_LENGTH ? `${escaped.slice(0, MAX_LENGTH - 3)}...` : escaped;
}
