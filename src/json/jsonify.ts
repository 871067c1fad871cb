import type { RequestHandler } from 'express';
import { stateOf, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import type { AnswerStyle, ProblemOptions } from '../response/answer-style.js';
import { checkJsonOptions, simplify, type JsonOptions, type JsonRule } from './encode.js';

const passedTypes = slot<readonly JsonRule[]>('json types');

/** Returns the `own` rules, followed by those of every `jsonify` that the request has passed, the latest first. */
export function allJsonTypes(own: readonly JsonRule[], state: RequestState): readonly JsonRule[] {
  const passed = passedTypes.get(state);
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
    const isFirst = !passedTypes.get(state);
    passedTypes.set(state, allJsonTypes(types, state));
    if (isFirst) {
      // Express still does the sending, so its JSON settings and earlier wrappers of `res.json` still apply.
      const { json } = res;
      // Express 4 also takes a status, before or after the body.
      const encodingJson: typeof json = (...values: unknown[]) =>
        json.apply(res, values.map((value) => simplify(value, passedTypes.get(state) ?? types)) as [unknown]);
      res.json = encodingJson;
    }
    next();
  };
}
