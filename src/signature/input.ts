import { PecanError } from '../core/errors.js';
import { isPlainObject } from '../core/options.js';
import type { InputProblem, Schema } from '../core/schema.js';
import { isThenable, settle, type Steps } from '../core/steps.js';
import { refuseUnreadBody } from '../request/body.js';
import type { RequestState } from '../request/context.js';
import { jsonParts } from '../request/json-text.js';
import { essenceOf, FORM, hasBody, isBodyUnread, MULTIPART } from '../request/media-types.js';
import { Converter, type Source } from './convert.js';
import { invalidInput } from './invalid.js';
import { JsonParts } from './json-parts.js';
import { validateInput } from './large-input.js';
import { nest } from './nest.js';
import { misleadingNumbers } from './path-numbers.js';
import { pathOfIssue, ProblemList } from './problem-list.js';
import { adviceOn } from './scalars.js';
import { shapeOf, type Shape } from './shape.js';

export function isFormBody({ req }: RequestState): boolean {
  const type = essenceOf(req.headers['content-type']);
  return type === FORM || type === MULTIPART;
}

/** Splits a header that is a list. HTTP says to ignore its empty items. */
function itemsOf(header: unknown): unknown {
  return typeof header === 'string' ? header.split(',').flatMap((item) => item.trim() || []) : header;
}

/** Returns the text at `path`, if there is any, with the shape that is expected there. */
function textAt(path: InputProblem['path'], value: unknown, shape: Shape): [string, Shape] | undefined {
  for (const key of path) {
    if (!Array.isArray(value) && !isPlainObject(value)) return undefined;
    shape = Array.isArray(value) ? shape.item(Number(key)) : shape.property(String(key));
    value = Reflect.get(value, key);
  }
  return typeof value === 'string' ? [value, shape] : undefined;
}

/** Analyses a route's schemas at setup, so that no request waits for it, and refuses upper-case header names. */
export function checkSchemas(
  label: string,
  { query, body, headers }: Partial<Record<'query' | 'body' | 'headers', Schema>>,
): void {
  for (const schema of [query, body]) if (schema) shapeOf(schema);
  const unmatchable = [...((headers && shapeOf(headers)?.names) ?? [])].find(
    (name) => name !== name.toLowerCase(),
  );
  if (unmatchable)
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `${label}: in 'headers', '${unmatchable}' would never be found. Write '${unmatchable.toLowerCase()}'.`,
    );
}

/** Validates one request's input, and collects all its problems so that `finish` can throw them together. */
export class Input {
  /** The lengths of the `args` that are columns of one table. */
  columns: number[] | undefined;
  readonly #problems = new ProblemList();

  /** With `hasCanonicalIds`, a whole number in a path has only one form, so `007` is refused. */
  constructor(
    readonly state: RequestState,
    readonly hasCanonicalIds = false,
  ) {}

  refuse(where: InputProblem['in'], path: InputProblem['path'], message: string): undefined {
    this.#problems.add(() => ({ in: where, path, message }));
    return undefined;
  }

  /** Validates one value, after converting what `source` can send only as text, such as numbers and dates. */
  *value(
    schema: Schema,
    sent: unknown,
    source: Source,
    where: InputProblem['in'],
    path: InputProblem['path'] = [],
  ): Steps<unknown> {
    const shape = shapeOf(schema);
    const value = shape ? yield* this.#convert(sent, shape, source) : sent;
    const outcome = validateInput(schema, value);
    const result = isThenable(outcome) ? yield* settle(outcome) : outcome;
    if (!result.issues) {
      const advice = this.hasCanonicalIds ? 'with no sign or zero before it' : 'as 1000';
      if (where === 'path')
        for (const inner of misleadingNumbers(sent, result.value, shape, this.hasCanonicalIds))
          this.refuse(where, [...path, ...inner], `Write a whole number in digits alone, ${advice}`);
      return result.value;
    }
    for (const issue of result.issues)
      this.#problems.add(() => {
        const inner = pathOfIssue(issue);
        const found = shape && textAt(inner, value, shape);
        const advice = found && adviceOn(...found, issue.message, source === 'json');
        return { in: where, path: [...path, ...inner], message: advice ?? issue.message };
      });
    return undefined;
  }

  *#convert(sent: unknown, shape: Shape, source: Source): Steps<unknown> {
    if (source === 'json' && !shape.family.needsReviving) return sent;
    if (sent === undefined) return source === 'form' ? new Converter(source).unsent(shape) : undefined;
    const isMultipart = source === 'form' && essenceOf(this.state.req.headers['content-type']) === MULTIPART;
    const parts = isMultipart ? new JsonParts(new Set(jsonParts.get(this.state))) : undefined;
    const read = parts ? yield* parts.read(sent, shape) : sent;
    return new Converter(source, parts, this.columns).convert(read, shape);
  }

  /** Validates fields that arrived as text. */
  fields(schema: Schema, fields: Record<string, unknown>, where: InputProblem['in']): Steps<unknown> {
    const shape = shapeOf(schema);
    const { _method, ...sent } = fields;
    return this.value(schema, shape ? nest(sent, shape) : sent, where === 'body' ? 'form' : 'text', where);
  }

  body(schema: Schema): Steps<unknown> {
    const { req } = this.state;
    if (isBodyUnread(req)) refuseUnreadBody(req);
    // `fetch` sends an empty string as text, which a schema of fields must take for no body.
    const isSent = hasBody(req) || (req.body === '' && shapeOf(schema)?.takesText);
    const body: unknown = isSent ? req.body : undefined;
    // A form whose boxes are all unticked has no bytes at all.
    if (isFormBody(this.state) && (body === undefined || isPlainObject(body)))
      return this.fields(schema, body ?? {}, 'body');
    return this.value(schema, body, 'json', 'body');
  }

  /** Validates only the headers that the schema names, where known, since a strict one would refuse every request. */
  headers(schema: Schema): Steps<unknown> {
    const shape = shapeOf(schema);
    const sent = Object.entries(this.state.req.headers)
      .filter(([name]) => !shape || shape.isOpaque || shape.isOpen || shape.names.has(name))
      .map(([name, text]) => [name, shape?.property(name).has('array') ? itemsOf(text) : text]);
    return this.value(schema, Object.fromEntries(sent), 'header', 'header');
  }

  /** Throws the error that lists the problems, if there are any. */
  finish(): void {
    if (this.#problems.listed.length > 0) throw invalidInput(this.#problems, this.state);
  }
}
