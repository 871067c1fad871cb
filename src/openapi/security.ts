import { isDeepStrictEqual } from 'node:util';
import { schemeOf, type SecurityScheme } from '../controllers/identity.js';
import type { Guards } from '../router/tree/guards.js';

/** Collects the document's security schemes: those in the options, and those of the identities that guard routes. */
export class Security {
  readonly schemes: Record<string, SecurityScheme>;
  readonly #given: string[];

  constructor(given: Record<string, SecurityScheme>) {
    this.schemes = { ...given };
    this.#given = Object.keys(given);
  }

  /** Returns a route's `security`. All its schemes go in one requirement, since every check must pass. */
  requiredBy(guards: Guards): Record<string, string[]>[] | undefined {
    const names = guards.flatMap(({ check }) => {
      const scheme = schemeOf(check);
      return check && scheme ? this.#nameFor(check.name, scheme) : [];
    });
    return names.length > 0 ? [Object.fromEntries(names.map((name) => [name, []]))] : undefined;
  }

  #nameFor(stem: string, scheme: SecurityScheme): string {
    if (this.#given.includes(stem)) return stem;
    const isTaken = (name: string): boolean =>
      Object.hasOwn(this.schemes, name) && !isDeepStrictEqual(this.schemes[name], scheme);
    let name = stem;
    for (let count = 2; isTaken(name); count++) name = `${stem}${count}`;
    this.schemes[name] = scheme;
    return name;
  }
}
