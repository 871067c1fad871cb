import type { ServerResponse } from 'node:http';
import { PecanError } from '../../core/errors.js';
import type { Schema, SchemaIssue, SchemaResult } from '../../core/schema.js';
import { settle, toPromise, type Steps } from '../../core/steps.js';
import type { Warning } from '../../core/warnings.js';
import type { JsonRule } from '../../json/encode.js';
import { whenFinished } from '../../request/finished.js';
import type { ServerEvent } from '../../response/events.js';
import { pathOfIssue } from '../problem-list.js';
import { shapeDescribedBy, shapeOf, type Shape } from '../shape.js';
import { validate } from '../validate.js';
import { LazyView } from './lazy-view.js';
import { outlineOf } from './outline/outline.js';
import { Presenter } from './present.js';
import { prune, pruneForYup } from './prune.js';

/** These drop undeclared properties themselves. Others, ArkType for one, pass them through. */
const SELF_FILTERING = ['zod', 'valibot'];

const MAX_PLACES = 10;

interface Checked {
  outcome: SchemaResult<unknown>;
  hasEncoded: boolean;
}

/** A `returns` schema, with what can be known of it worked out. */
export class ResultFilter {
  readonly #schema: Schema;
  readonly #shape: Shape | undefined;
  /** Ahead of the schema too, since what its pipes give has no description. */
  readonly #prunesInput: boolean;
  readonly #outputShape: Shape | undefined;
  readonly #isYup: boolean;

  constructor(schema: Schema) {
    const { vendor } = schema['~standard'];
    const filtersItself = SELF_FILTERING.includes(vendor);
    this.#schema = schema;
    this.#shape = shapeDescribedBy(outlineOf(schema));
    this.#isYup = vendor === 'yup' && 'resolve' in schema;
    this.#prunesInput = !filtersItself && !this.#isYup;
    this.#outputShape = this.#prunesInput ? shapeOf(schema, 'output') : undefined;
  }

  warningFor(label: string): Warning | undefined {
    if (!this.#prunesInput || this.#shape || this.#outputShape) return undefined;
    return {
      code: 'PECAN_UNFILTERED_RESULT',
      message: `${label}: its 'returns' schema, from ${this.#schema['~standard'].vendor}, gives no JSON Schema, so undeclared fields are sent unless it drops or refuses them itself. See that it does, or give it a Standard JSON Schema.`,
    };
  }

  /** What may be sent of `result`. `types` are absent when it is for a template, which gets the models themselves. */
  *apply(result: unknown, types: readonly JsonRule[] | undefined, label: string): Steps<unknown> {
    const { outcome, hasEncoded } =
      types && (!this.#shape || this.#shape.has('unseen'))
        ? yield* this.#checkUnseen(result, types)
        : yield* this.#check(result, types);
    if (outcome.issues) throw mismatch(label, outcome.issues, hasEncoded);
    if (this.#isYup) return pruneForYup(outcome.value, this.#schema, result);
    return this.#outputShape
      ? prune(new Presenter(types).present(outcome.value, this.#outputShape), this.#outputShape)
      : outcome.value;
  }

  /** What may be sent of one event of a stream. Text has no fields to drop, so it goes out even if the schema refuses it. */
  async applyToEvent(
    event: unknown,
    types: readonly JsonRule[],
    label: string,
    warn: (warning: Warning) => void,
  ): Promise<unknown> {
    if (typeof event === 'string' || event instanceof Uint8Array) {
      if (Buffer.from(event).includes('data:')) warn(bypassWarning(label));
      return event;
    }
    // The members are named, since a spread would lose those that are getters.
    const { data, event: name, id, retry, ...others } = Object(event) as ServerEvent;
    if (data === undefined || data === null || data === '') return event;
    try {
      return { ...others, event: name, id, retry, data: await toPromise(this.apply(data, types, label)) };
    } catch (error) {
      if (typeof data !== 'string') throw error;
      warn(bypassWarning(label));
      return event;
    }
  }

  *#check(result: unknown, types: readonly JsonRule[] | undefined): Steps<Checked> {
    const shape = this.#shape;
    const presenter = new Presenter(types);
    const shown = shape && (types || this.#prunesInput) ? presenter.present(result, shape) : result;
    const outcome = yield* settle(
      validate(this.#schema, shape && this.#prunesInput ? prune(shown, shape) : shown),
    );
    return { outcome, hasEncoded: presenter.hasEncoded };
  }

  /** With no shape to go by, dates and their like are tried as they are, and then as JSON has them. */
  *#checkUnseen(result: unknown, types: readonly JsonRule[]): Steps<Checked> {
    const view = new LazyView(types, false);
    const outcome = yield* settle(validate(this.#schema, view.of(result)));
    if (!outcome.issues || !view.hasKeptValues) return { outcome, hasEncoded: view.hasEncoded };
    const second = yield* settle(validate(this.#schema, new LazyView(types, true).of(result)));
    return { outcome: second.issues ? outcome : second, hasEncoded: view.hasEncoded };
  }
}

function bypassWarning(label: string): Warning {
  return {
    code: 'PECAN_UNFILTERED_RESULT',
    message: `${label} has a 'returns' schema, but made its answer itself, so no field was dropped from it. Return the value in place of sending it, or remove 'returns'.`,
  };
}

/** For a response that the application makes itself. A redirect, an error or an empty answer has no result to filter. */
export function warnIfBypassed(res: ServerResponse, label: string, warn: (warning: Warning) => void): void {
  whenFinished(res, () => {
    if (res.headersSent && res.statusCode < 300 && res.statusCode !== 204) warn(bypassWarning(label));
  });
}

/** Only the places are named: a library's message may quote the value, and this one may reach a client. */
function mismatch(label: string, issues: readonly SchemaIssue[], hasEncoded: boolean): PecanError {
  const places = Array.from(issues)
    .slice(0, MAX_PLACES)
    .map((issue) => pathOfIssue(issue).join('.') || 'the top level')
    .join(', ');
  const hint = hasEncoded
    ? " The schema sees a model as its toJSON, __json__ or 'types' rule gives it, so it cannot require what those leave out."
    : '';
  return new PecanError(
    'PECAN_INVALID_RESULT',
    `${label} returned a value that fails its 'returns' schema at ${places}.${hint}`,
    { cause: issues },
  );
}
