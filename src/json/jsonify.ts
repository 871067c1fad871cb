import type { RequestHandler } from 'express';
import { stateOf } from '../request/context.js';
import { checkJsonOptions, simplify, type JsonOptions, type JsonRule } from './encode.js';

declare module '../request/context.js' {
  interface RequestState {
    /** The rules of every `jsonify` passed so far, nearest first. */
    jsonTypes?: readonly JsonRule[];
  }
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
    const outer = state.jsonTypes;
    state.jsonTypes = outer ? [...types, ...outer] : types;
    if (!outer) {
      // Express still does the sending, so its JSON settings and earlier wrappers hold.
      const { json } = res;
      const encodingJson: typeof json = (value) => json.call(res, simplify(value, state.jsonTypes ?? types));
      res.json = encodingJson;
    }
    next();
  };
}
