// An app that comes from Express 4 has many old patterns, and would otherwise hear of one at each start.
import { chainOf, metadataOfMember } from '../../controllers/metadata.js';
import { parsePattern } from '../../controllers/url-pattern.js';
import { messageOf, PecanError } from '../../core/errors.js';
import { childrenOf } from '../tree/fields.js';

const MOST_CONTROLLERS = 10_000;

/** If `error` is about one bad `path` among several, returns an error that lists them all. */
export function withAllBadPatterns(root: object, error: unknown): unknown {
  if (!messageOf(error).includes(": 'path': ")) return error;
  const messages = new Set<string>();
  const controllers = new Set([root]);
  for (const controller of controllers) {
    for (const name of new Set(chainOf(controller).flatMap((holder) => Object.getOwnPropertyNames(holder)))) {
      try {
        for (const { path } of metadataOfMember(controller, name)?.exposures ?? [])
          if (path !== undefined) parsePattern(`${controller.constructor?.name}.${name}: 'path'`, path);
      } catch (thrown) {
        messages.add(messageOf(thrown));
      }
    }
    if (controllers.size < MOST_CONTROLLERS)
      for (const [, child] of childrenOf(controller)) controllers.add(child);
  }
  return messages.size > 1 ? new PecanError('PECAN_INVALID_OPTION', [...messages].join('\n')) : error;
}
