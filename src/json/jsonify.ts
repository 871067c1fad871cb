import type { RequestHandler } from 'express';
import { stateOf, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import type { AnswerStyle, ProblemOptions } from '../response/answer-style.js';
import { checkJsonOptions, simplify, type JsonOptions, type JsonRule } from './encode.js';

const passedTypes = slot<readonly JsonRule[]>('json types');

/** Returns the rules of every `jsonify` middleware that the request has passed through, the latest first. */
export function jsonTypesOf(state: RequestState): readonly JsonRule[] | undefined {
  return passedTypes.get(state);
}

/** Returns the `own` rules, followed by those of every `jsonify` that the request has passed through. */
export function allJsonTypes(own: readonly JsonRule[], state: RequestState): readonly JsonRule[] {
  const passed = jsonTypesOf(state);
  return passed ? [...own, ...passed] : own;
}

export function styleOf(problems: ProblemOptions | undefined, types: readonly JsonRule[]): AnswerStyle {
  return { problems, toJson: (value, state) => JSON.stringify(simplify(value, allJsonTypes(types, state))) };
}

/**
 * Makes `res.json` and `res.send(object)` encode as `encodeJson` does.
 * @example app.use(jsonify({ types: [[Money, (money) => money.format()]] }));
 */
export function jsonify(options: JsonOptions = {}): RequestHandler {
  checkJsonOptions('jsonify', options);
  const { types = [] } = options;

  return function jsonify(req, res, next) {
    const state = stateOf(req, res);
    const outer = jsonTypesOf(state);
    passedTypes.set(state, outer ? [...types, ...outer] : types);
    if (!outer) {
      // Express still does the sending, so its JSON settings and earlier wrappers of `res.json` still apply.
      const { json } = res;
      // Express 4 also takes a status, before or after the body.
      const encodingJson: typeof json = (...values: unknown[]) =>
        json.apply(res, values.map((value) => simplify(value, jsonTypesOf(state) ?? types)) as [unknown]);
      res.json = encodingJson;
    }
    next();
  };
}
