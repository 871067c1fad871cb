// The one door to all that only a router without `strict` needs: matching by count, and aliases.
// An alias is any URL of a route but its canonical one, which is the one that `pecan routes` lists. The router takes
// extensions, `_method`, ids out of place or by name, empty segments and needless escapes. Express takes none of these,
// so an alias could go past the host's guards. This folder finds aliases, and has those guards run for them.
import { ownSlot } from '../../request/slot.js';
import type { Legacy } from '../serve/settings.js';
import { LegacySearch } from './legacy-search.js';
import { extensionOf, findByExtension } from './extension.js';
import { peekFields, type Peek } from './peeked-body.js';
import { endReplay, runSkippedMiddleware } from './replay.js';

export { LEGACY_LISTING } from './list-by-count.js';

/** Makes that part of one router. `extensions` is the router's option. */
export function createLegacy(tag: symbol, extensions: boolean | 'negotiated'): Legacy {
  const peekedBodies = ownSlot<Peek>();
  return {
    endsReplay: (state) => endReplay(state, tag),
    newSearch: (request) => new LegacySearch(request),
    hasExtension: (path) => extensions !== false && extensionOf(path) !== undefined,
    findByExtension: (exchange, path) => findByExtension(exchange, path, extensions === 'negotiated'),
    runSkippedMiddleware: (exchange, search, point) =>
      runSkippedMiddleware(exchange, search as LegacySearch, point, tag),
    peekFields: ({ state, settings }) => peekFields(state, settings.body, peekedBodies),
    peekedBodyOf: (state) => peekedBodies.get(state),
  };
}
