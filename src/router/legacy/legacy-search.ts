import { isObject } from '../../core/options.js';
import { FORM, isJsonType } from '../../request/media-types.js';
import type { Outcome, PendingLookup, Position, Progress } from '../match/outcome.js';
import { Search } from '../match/search.js';
import { Branch, type Edge } from '../tree/branch.js';
import { offerForExtension } from '../tree/endpoint.js';
import { MethodEdge } from '../tree/exact-routes.js';
import { childOf } from '../tree/fields.js';
import { ruleFits, type RestRule } from '../tree/rest-rules.js';
import type { Entry } from '../tree/table.js';

/** A search that also takes extensions, `_method`, and ids that are out of place or sent by name. */
export class LegacySearch extends Search {
  /** The extension that was cut from the last segment, in lower case, and that segment whole. */
  #cut: { extension: string; suffix: string; whole: string } | undefined;
  #hasEmptySegment = false;

  get hasCutExtension(): boolean {
    return this.#cut !== undefined;
  }

  override split(path: string): readonly string[] {
    this.#hasEmptySegment = path.includes('//');
    return super.split(path);
  }

  /** Splits `path`, and notes that `suffix`, such as `.json`, has been cut from it. */
  splitWithoutExtension(path: string, suffix: string): readonly string[] {
    const segments = this.split(path);
    this.#cut = { extension: suffix.slice(1).toLowerCase(), suffix, whole: `${segments.at(-1)}${suffix}` };
    return segments;
  }

  /** A member that is called 'feed.xml', or a path such as ':name.xml', wins over reading that as 'feed' in XML. */
  override mayMatchIn(
    { node: { table, controller }, exactEdges }: Branch,
    segments: readonly string[],
  ): boolean {
    if (!this.#cut || segments.length === 0) return true;
    const { whole, suffix } = this.#cut;
    if (segments.length === 1 && (table.segments.has(whole) || childOf(controller, whole))) return false;
    if (childOf(controller, segments[0] as string)) return true;
    const sent = this.asSent(segments);
    sent.push(sent.pop() + suffix);
    return !exactEdges.all.some(
      (edge) =>
        edge instanceof MethodEdge &&
        edge.shape.endsInText &&
        edge.takes(this.verb) &&
        edge.shape.match(sent, false),
    );
  }

  /** A REST parent may have been passed without its ids, and it drops empty segments. */
  override mayMatchExactly({ skipsIds, ancestors }: Branch): boolean {
    return !skipsIds && !(this.#hasEmptySegment && ancestors.some(({ parent }) => parent?.node.rest));
  }

  /** A POST may name another HTTP method in `_method`, in its query or its form. */
  override withRestVerb(
    at: Position,
    fitting: readonly RestRule[],
    match: (verb: string) => Outcome,
  ): Progress {
    if (this.verb !== 'POST') return match(this.verb);
    const matchAs = (override: unknown): Outcome =>
      match(override ? String([override].flat().at(-1)).toUpperCase() : 'POST');
    const inQuery = this.readQuery()._method;
    // The form is looked into only once this controller is sure to answer.
    const cut = this.#cut;
    const willAnswer = !cut || fitting.some(({ endpoint }) => offerForExtension(endpoint, cut.extension));
    if (inQuery !== undefined || this.readBodyType() !== FORM || !willAnswer) return matchAs(inQuery);
    return withFieldsOfBody(at, (fields) => matchAs(fields._method));
  }

  /** `/books/?id=1` asks for one book, even though `getAll` is there. */
  override chooseRule(at: Position, fitting: readonly RestRule[], first: RestRule): RestRule {
    if (first.endpoint.name !== 'getAll') return first;
    const get = fitting.find(({ endpoint }) => endpoint.name === 'get');
    const id = get?.endpoint.parameters?.[at.values.length];
    return id && id.name in this.readQuery() ? get : first;
  }

  /**
   * `/users/repos` is the user called 'repos' if the child `repos` needs a user, and gets none from the path, the
   * query or the body. A method with `args` fits any number of ids, so this shows only once the method is found.
   */
  override keepChildWithoutIds(parent: Position, own: readonly string[], found: Outcome): Progress {
    if (found.kind !== 'match' && found.kind !== 'wrong verb') return found;
    const given = found.values.length;
    const lacksParentId = given < parent.values.length + parent.branch.ownIdCount;
    const missing = lacksParentId ? found.route.endpoint.parameters?.[given] : undefined;
    if (!missing || missing.optional || missing.name in this.readQuery()) return found;

    const serves = ({ verb }: RestRule): boolean =>
      verb === found.verb || found.verb === 'OPTIONS' || (found.verb === 'HEAD' && verb === 'GET');
    if (
      !parent.branch.node.rest?.rules.some(
        (rule) => serves(rule) && ruleFits(rule, parent.values.length, own),
      )
    )
      return found;
    const bodyType = this.readBodyType();
    if (bodyType === undefined || found.kind === 'wrong verb') return undefined;
    if (bodyType !== FORM && !isJsonType(bodyType)) return found;
    return withFieldsOfBody(parent, (fields) => (Object.hasOwn(fields, missing.name) ? found : undefined));
  }

  /**
   * `/authors/books/1/2` gives a method what `/authors/1/books/2` does, and so is the same route. Each REST parent
   * gets its ids back, outermost first, as far as the method can spare them.
   */
  override canonicalBranch(branch: Branch, { hasOwnIds }: Entry, valueCount: number): Branch {
    if (!branch.skipsIds) return branch;
    const [root, ...below] = branch.ancestors;
    for (let spared = valueCount; spared >= 0; spared--) {
      const placed = below.reduce((parent, { tree, node, edge }) => {
        const wanted = parent.valueCount + parent.ownIdCount <= spared ? parent.ownIdCount : 0;
        return new Branch(
          tree,
          node,
          parent,
          (edge?.resolver ?? edge?.mount) ? edge : { ...(edge as Edge), count: wanted },
        );
      }, root as Branch);
      const leavesOwnIds = valueCount > placed.valueCount;
      if (hasOwnIds === undefined || hasOwnIds === leavesOwnIds) return placed;
    }
    return branch;
  }
}

/** Pauses matching until the body's fields are known. */
function withFieldsOfBody(at: Position, next: (fields: Record<string, unknown>) => Progress): PendingLookup {
  return {
    ...at,
    kind: 'pending',
    guards: [],
    segments: [],
    resume: (body) => next(isObject(body) ? body : {}),
  };
}
