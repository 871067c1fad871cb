import { isObject } from '../../core/options.js';
import { FORM, isJsonType } from '../../request/media-types.js';
import { matchEdges } from '../match/match-exact.js';
import { matchMethod } from '../match/match-method.js';
import { andThen, noMatch, tryInTurn } from '../match/outcome.js';
import type { Enter, MatchPoint, Outcome, PendingLookup, Position, Progress } from '../match/outcome.js';
import { Search, withoutEmpty } from '../match/search.js';
import { Branch, type Edge } from '../tree/branch.js';
import { fits, handlerFor, hasExpressHandlers, offerForExtension, type Endpoint } from '../tree/endpoint.js';
import { MethodEdge, type ExactEdges } from '../tree/exact-routes.js';
import { childOf } from '../tree/fields.js';
import type { Guards } from '../tree/guards.js';
import type { RestRule } from '../tree/rest-rules.js';
import type { Entry } from '../tree/table.js';
import { beginsWithName, matchByCount } from './match-by-count.js';
import { ruleFits } from './match-rest-method.js';

/** A search that matches methods by their count of parameters, and also takes extensions, `_method`, and ids that are out of place or sent by name. */
export class LegacySearch extends Search {
  /** The extension that was cut from the last segment, in lower case, and that segment whole. */
  #cut: { extension: string; suffix: string; whole: string } | undefined;
  #hasEmptySegment = false;
  /** Guarded controllers in which nothing matched. Their guards still run, so that a refused client learns nothing. */
  readonly #abandoned: Position[] = [];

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

  override matchMethodOrChild(at: Position, segments: readonly string[], enter: Enter): Progress {
    const { byName, declared, byId, all } = at.branch.exactEdges;
    const byCount = (): Progress => matchByCount(this, at, segments, enter);
    if (all.length === 0 || !this.#mayMatchExactly(at.branch)) return byCount();
    const among = (edges: ExactEdges['all']) => (): Progress => matchEdges(this, at, edges, segments, enter);
    const attempts = beginsWithName(this, at, segments)
      ? [among(byName), byCount, among(declared), among(byId)]
      : [among(all), byCount];
    return tryInTurn(attempts, (attempt) => attempt());
  }

  /** A REST parent may have been passed without its ids, and it drops empty segments. */
  #mayMatchExactly({ skipsIds, ancestors }: Branch): boolean {
    return !skipsIds && !(this.#hasEmptySegment && ancestors.some(({ parent }) => parent?.node.rest));
  }

  override enterChild(child: Position, segments: readonly string[], enter: Enter): Progress {
    return andThen(enter(this, child, segments), (found) => {
      if (!found && child.branch.guards.length > 0) this.#abandoned.push(child);
      return found;
    });
  }

  override guardsAt({ guards }: MatchPoint): Guards {
    return [...this.#abandoned.flatMap(({ branch }) => branch.guards), ...guards];
  }

  /** The `when` handlers of an `index` also take segments that name nothing, as their ids. */
  override matchLeftover(at: Position, segments: readonly string[]): Outcome | undefined {
    const { table, rest } = at.branch.node;
    const index = table.segments.get('index');
    if (!index || rest || hasExpressHandlers(index.endpoint) || this.childOf(at.branch, segments, 0))
      return undefined;
    const handler = handlerFor(index.endpoint, this.verb);
    const own = withoutEmpty(segments);
    return handler && fits(handler, at.values.length + own.length)
      ? matchMethod(this, at, index, own)
      : undefined;
  }

  override segmentsFor(_endpoint: Endpoint, _at: Position, segments: readonly string[]): readonly string[] {
    return withoutEmpty(segments);
  }

  override finish(root: Position, found: Outcome | undefined): Outcome {
    return found ?? noMatch('unmatched', this.#abandoned[0] ?? root);
  }

  /** A POST may name another HTTP method in `_method`, in its query or its form. */
  withRestVerb(at: Position, fitting: readonly RestRule[], match: (verb: string) => Outcome): Progress {
    if (this.verb !== 'POST') return match(this.verb);
    const matchAs = (override: unknown): Outcome =>
      match(override ? String([override].flat().at(-1)).toUpperCase() : 'POST');
    const inQuery = this.#readQuery()._method;
    // The form is looked into only once this controller is sure to answer.
    const cut = this.#cut;
    const willAnswer = !cut || fitting.some(({ endpoint }) => offerForExtension(endpoint, cut.extension));
    if (inQuery !== undefined || this.#readBodyType() !== FORM || !willAnswer) return matchAs(inQuery);
    return withFieldsOfBody(at, (fields) => matchAs(fields._method));
  }

  /** `/books/?id=1` asks for one book, even though `getAll` is there. */
  chooseRule(at: Position, fitting: readonly RestRule[], first: RestRule): RestRule {
    if (first.endpoint.name !== 'getAll') return first;
    const get = fitting.find(({ endpoint }) => endpoint.name === 'get');
    const id = get?.endpoint.parameters?.[at.values.length];
    return id && id.name in this.#readQuery() ? get : first;
  }

  /**
   * `/users/repos` is the user called 'repos' if the child `repos` needs a user, and gets none from the path, the
   * query or the body. A method with `args` fits any number of ids, so this shows only once the method is found.
   */
  keepChildWithoutIds(parent: Position, own: readonly string[], found: Outcome): Progress {
    if (found.kind !== 'match' && found.kind !== 'wrong verb') return found;
    const given = found.values.length;
    const lacksParentId = given < parent.values.length + parent.branch.ownIdCount;
    const missing = lacksParentId ? found.route.endpoint.parameters?.[given] : undefined;
    if (!missing || missing.optional || missing.name in this.#readQuery()) return found;

    const serves = ({ verb }: RestRule): boolean =>
      verb === found.verb || found.verb === 'OPTIONS' || (found.verb === 'HEAD' && verb === 'GET');
    if (
      !parent.branch.node.rest?.rules.some(
        (rule) => serves(rule) && ruleFits(rule, parent.values.length, own),
      )
    )
      return found;
    const bodyType = this.#readBodyType();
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

  #readQuery(): Record<string, unknown> {
    this.dependencies.query = true;
    return this.request.source?.query ?? {};
  }

  #readBodyType(): string | undefined {
    this.dependencies.bodyType = true;
    return this.request.bodyType;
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
