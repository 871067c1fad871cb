import { PecanError } from '../core/errors.js';
import type { ListedRoute } from '../router/match/list-routes.js';

function givenId({ endpoint: { options } }: ListedRoute): string | undefined {
  return options.openapi ? options.openapi.operationId : undefined;
}

/** `GET /v1/books/{id}` becomes `getV1BooksById`. */
function idFromPath(verb: string, { pattern }: ListedRoute): string {
  const words = pattern.template.replace(/\{/g, ' by ').match(/[\p{L}\p{N}]+/gu) ?? ['root'];
  return (
    verb.toLowerCase() + words.map((word) => word.replace(/^./u, (first) => first.toUpperCase())).join('')
  );
}

/** Gives each operation of one document an id of its own. */
export class OperationIds {
  /** The ids that needed a number, and so depend on the order of the routes. */
  readonly numbered: string[] = [];
  readonly #pathOf = new Map<string, string>();
  readonly #given: Set<string | undefined>;

  constructor(
    routes: readonly ListedRoute[],
    readonly style: 'path' | undefined,
  ) {
    this.#given = new Set(routes.map(givenId));
  }

  take(route: ListedRoute, verb: string, path: string): string {
    const given = givenId(route);
    const stem = given ?? (this.style ? idFromPath(verb, route) : route.endpoint.label.replace(/\W+/g, '_'));
    const isTaken = (id: string): boolean => this.#pathOf.has(id) || (id !== given && this.#given.has(id));
    if (this.style && !given && isTaken(stem) && this.#pathOf.get(stem) !== path)
      throw new PecanError(
        'PECAN_INVALID_OPTION',
        `${verb} ${path} would share the id '${stem}' with another operation. Give one of them openapi: { operationId }.`,
      );
    let id = stem;
    for (let count = 2; isTaken(id); count++) id = `${stem}_${count}`;
    if (id !== stem) this.numbered.push(id);
    this.#pathOf.set(id, path);
    return id;
  }
}
