import { PecanError } from '../core/errors.js';
import { checkValue, type Rule } from '../core/options.js';
import { decorateOrApply, type Decorator } from './decorate.js';
import { metadataOn } from './metadata.js';
import { parsePattern } from './url-pattern.js';

const aPattern: Rule = ["a pattern such as ':owner/repos'", (value) => typeof value === 'string'];
const aController: Rule = [
  'a controller, not its class',
  (value) => typeof value === 'object' && value !== null,
];

/**
 * Gives a child controller its place below its parent, instead of its field's name and its parent's ids.
 * The pattern's params are ids for all that is in the child, whose paths cannot reuse their names. It takes no wildcard.
 * A child at `:owner` is tried after the path `:owner/keys`, and before `:owner/:repo`. Those that share a pattern are
 * tried in field order. Mounted fields are read once, and their names cannot start with `_`.
 * @example
 * class Repos {
 *   @mountAt(':owner/:repo/issues') issues = new Issues();
 *   stars = mountAt(new Stars(), ':owner/:repo/stars');
 * }
 */
export function mountAt(pattern: string): Decorator;
export function mountAt<T extends object>(child: T, pattern: string): T;
export function mountAt(...args: unknown[]): unknown {
  const pattern = args.pop() as string;
  const child = args[0] as object | undefined;
  checkValue('mountAt: the last argument', pattern, aPattern);
  if (args.length > 0) checkValue('mountAt: the first argument', child, aController);
  if (parsePattern('mountAt', pattern).params.some(({ type }) => type === 'wildcard'))
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `mountAt: '${pattern}' has a wildcard, so the child's own part of a URL could begin anywhere. Put it in the 'path' of the child's methods.`,
    );

  const earlier = child && metadataOn(child)?.mountAt;
  if (earlier !== undefined && earlier !== pattern)
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `mountAt: this controller is at '${earlier}' already, wherever it is used. For '${pattern}', make a second one, or write @mountAt on each field.`,
    );
  return decorateOrApply('mountAt', { mountAt: pattern }, child);
}
