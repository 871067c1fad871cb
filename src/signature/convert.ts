import { isPlainObject } from '../core/options.js';
import { parseJson } from '../request/json-text.js';
import type { Branch } from './branch.js';
import { Fitter } from './fits.js';
import { A_JSON_PART, type JsonParts } from './json-parts.js';
import { chooseInput } from './preprocess.js';
import { fromHeader, fromJson, fromText } from './scalars.js';
import type { Shape } from './shape.js';
import { columnLengths, twinIn } from './twins.js';

/** Where input came from. A form differs from other text in that browsers omit unticked boxes and empty lists. */
export type Source = 'json' | 'text' | 'header' | 'form';

type Fields = Record<string, unknown>;

/** This bounds the recursion for a schema that requires itself, or is a list of itself. */
const MAX_IMPLIED_DEPTH = 8;

function isBlank(value: unknown): boolean {
  return isPlainObject(value) ? Object.values(value).every(isBlank) : value === '';
}

/** Whether a field allows only fixed values, and so can tell the branches of a union apart. */
function isDiscriminator({ branches }: Shape): boolean {
  return branches.every(({ literals }) => literals);
}

/** Converts request input to the types that a schema expects. What it cannot convert is left for the schema to reject. */
export class Converter {
  readonly #fitter = new Fitter();
  /** The lengths of the lists in which a blank is a table's empty cell. */
  #columns: number[];
  #unions: Map<Fields, Map<Shape, object>> | undefined;

  constructor(
    readonly source: Source,
    readonly parts?: JsonParts,
    columns: number[] = [],
  ) {
    this.#columns = columns;
  }

  convert(sent: unknown, shape: Shape, depth = 0): unknown {
    const converted =
      this.source === 'json' ? this.#fromJson(sent, shape) : this.#fromText(sent, shape, depth);
    return chooseInput(sent, converted, shape, this.#fitter);
  }

  /** Returns the value that a browser implies by omitting a required field, such as `false` for a checkbox. */
  unsent(shape: Shape, outer: Shape[] = []): unknown {
    return chooseInput(undefined, this.#implied(shape, outer), shape, this.#fitter);
  }

  #implied(shape: Shape, outer: Shape[]): unknown {
    if (shape.has('boolean')) return false;
    if (shape.has('array')) return [];
    if (shape.has('null')) return null;
    const isRepeated = outer.some(({ objects }) => objects.some((branch) => shape.objects.includes(branch)));
    if (!shape.has('object') || isRepeated || outer.length > MAX_IMPLIED_DEPTH) return undefined;
    const entries = shape.required.map(
      (name) => [name, this.unsent(shape.property(name), [...outer, shape])] as const,
    );
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }

  #fromJson(sent: unknown, shape: Shape): unknown {
    if (isPlainObject(sent)) return shape.has('object') ? this.#group(sent, shape) : sent;
    if (!Array.isArray(sent)) return fromJson(sent, shape);
    return shape.has('array') ? sent.map((item, index) => this.convert(item, shape.item(index))) : sent;
  }

  #fromText(sent: unknown, shape: Shape, depth: number): unknown {
    if (isPlainObject(sent) && shape.has('object')) return this.#group(sent, shape);
    const embedded =
      typeof sent === 'string' && !shape.takesText ? this.#embeddedJson(sent, shape) : undefined;
    if (embedded) return new Converter('json').#fromJson(embedded, shape);
    if (shape.has('array') && (Array.isArray(sent) || isPlainObject(sent) || !this.#staysSingle(sent, shape)))
      return depth > MAX_IMPLIED_DEPTH ? sent : this.#list(sent, shape, depth);
    if (Array.isArray(sent) && this.source === 'form' && !shape.has('any'))
      return this.#withoutTwin(sent, shape, depth);
    if (typeof sent !== 'string') return sent;
    return this.source === 'header' ? fromHeader(sent, shape) : fromText(sent, shape);
  }

  /** A form may have a hidden twin, blank or "off", before or after a control, so that its name is always sent. */
  #withoutTwin(sent: unknown[], shape: Shape, depth: number): unknown {
    const isBox = shape.has('boolean');
    const isTwin = (one: unknown): boolean =>
      one === '' || (isBox && typeof one === 'string' && fromText(one, shape) === false);
    const own = sent.filter((one) => !isTwin(one));
    return new Set(own).size > 1 || (own.length > 1 && !isBox)
      ? sent
      : this.#fromText(own[0] ?? sent.find(Boolean) ?? '', shape, depth);
  }

  /** Whether a lone value should not be wrapped in a list, when the schema accepts both a list and something else. */
  #staysSingle(sent: unknown, shape: Shape): boolean {
    if (shape.takesText) return true;
    if (sent === '' || shape.branches.length === shape.arrays.length) return false;
    const fits = (one: Shape): boolean =>
      this.#fitter.fits(typeof sent === 'string' ? fromText(sent, one) : sent, one);
    return !fits(shape.item(0)) && fits(shape);
  }

  #embeddedJson(text: string, shape: Shape): unknown {
    const opening = /^\s*([[{])/.exec(text)?.[1];
    if (!opening || !shape.has(opening === '{' ? 'object' : 'array')) return undefined;
    const isLabelled = this.parts?.labelled.has(text);
    // In a list of strings, text that starts with `[` may be one item that a user typed.
    if (!isLabelled && opening === '[' && shape.item(0).takesText) return undefined;
    this.parts?.count(text);
    try {
      return parseJson(text, A_JSON_PART);
    } catch (error) {
      if (isLabelled) throw error;
      return undefined;
    }
  }

  #list(sent: unknown, shape: Shape, depth: number): unknown {
    if (sent === '') return [];
    if (!isPlainObject(sent) && !Array.isArray(sent)) return [this.convert(sent, shape.item(0), depth + 1)];
    if (isPlainObject(sent) && !Object.keys(sent).every((key) => /^\d{1,9}$/.test(key))) return sent;
    // Integer keys come out in rising order, so `items[2]` and `items[7]` make a list of two.
    const twin =
      Array.isArray(sent) && !this.#columns.includes(sent.length) ? twinIn(sent, shape) : undefined;
    const items = twin === undefined ? Object.values(sent) : Object.values(sent).toSpliced(twin, 1);
    return items.map((item, index) => this.convert(item, shape.item(index)));
  }

  #group(sent: Fields, shape: Shape): object {
    if (shape.objects.length === 1) return this.#fields(sent, shape);
    // Results are cached, since each branch of the union that is tried converts the same nested objects.
    let known = (this.#unions ??= new Map<Fields, Map<Shape, object>>()).get(sent);
    if (!known) this.#unions.set(sent, (known = new Map()));
    if (!known.has(shape)) known.set(shape, this.#byBranch(sent, shape));
    return known.get(shape) as object;
  }

  #byBranch(sent: Fields, shape: Shape): object {
    const by = (branches: Branch[]): object => this.#fields(sent, shape.family.shapeOf(branches));
    const candidates = shape.objects.filter((branch) => this.#matchesDiscriminators(branch, sent));
    const [only] = candidates;
    if (
      only &&
      candidates.length === 1 &&
      only.required.some((name) => Object.hasOwn(sent, name) && isDiscriminator(only.property(name)))
    )
      return by(candidates);

    // Try only branches that declare every known field sent, or a typo could match a branch that requires nothing.
    const names = Object.keys(sent).filter((name) => shape.names.has(name) && !isBlank(sent[name]));
    const covering = candidates.filter((branch) => names.every((name) => branch.declares(name)));
    // The branches are tried together first, so that a string stays a string if any of them accepts it.
    for (const branches of covering.length > 1
      ? [covering, ...covering.map((branch) => [branch])]
      : [covering]) {
      const converted = branches.length > 0 && by(branches);
      if (converted && branches.some((branch) => this.#fitter.fitsBranch(converted, branch)))
        return converted;
    }
    return by(shape.objects);
  }

  /** Whether `sent` has the right value in each required field for which `branch` has fixed values, such as `kind`. */
  #matchesDiscriminators(branch: Branch, sent: Fields): boolean {
    return branch.required.every((name) => {
      const shape = branch.property(name);
      if (!isDiscriminator(shape)) return true;
      const value = Object.hasOwn(sent, name)
        ? this.convert(sent[name], shape)
        : this.source === 'form'
          ? this.unsent(shape)
          : undefined;
      return this.#fitter.fits(value, shape);
    });
  }

  #fields(sent: Fields, shape: Shape): object {
    const entries: [string, unknown][] = [];
    const lists = this.source === 'json' ? [] : Object.keys(sent).filter((name) => Array.isArray(sent[name]));
    if (lists.length > 1)
      this.#columns = [
        ...this.#columns,
        ...columnLengths(lists.map((name) => [sent[name], shape.property(name)])),
      ];
    for (const [name, value] of Object.entries(sent)) {
      if (this.source !== 'json' && isBlank(value) && !shape.mayRequire(name)) continue;
      const converted = this.convert(value, shape.property(name));
      if (converted !== undefined) entries.push([name, converted]);
    }
    for (const name of this.source === 'form' ? shape.required : []) {
      const unsent = Object.hasOwn(sent, name) ? undefined : this.unsent(shape.property(name));
      if (unsent !== undefined) entries.push([name, unsent]);
    }
    return Object.fromEntries(entries);
  }
}
