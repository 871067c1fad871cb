// Zod's `preprocess` is code, so the only way to learn what it expects is to try it.
import { isDeepStrictEqual } from 'node:util';
import { isPlainObject } from '../core/options.js';
import { isThenable } from '../core/steps.js';
import { kindOf } from './branch.js';
import type { Helper } from './dialects.js';
import type { Fitter } from './fits.js';
import type { Shape } from './shape.js';

const FAILED = Symbol('failed');

function copyOf(value: unknown, copies = new Map<unknown, unknown>()): unknown {
  if (copies.has(value)) return copies.get(value);
  if (!Array.isArray(value) && !isPlainObject(value)) return value;
  const copy = (Array.isArray(value) ? [...(value as unknown[])] : { ...value }) as Record<string, unknown>;
  copies.set(value, copy);
  for (const key of Object.keys(copy)) copy[key] = copyOf(copy[key], copies);
  return copy;
}

/** Tries a preprocessor on a copy of `value`, since it may mutate its input and the schema will run it again. */
function attempt(preprocess: Helper, value: unknown): unknown {
  try {
    const copy = copyOf(value);
    const result = preprocess(copy, { value: copy, issues: [], addIssue() {} });
    if (isThenable(result)) result.then(undefined, () => {});
    return result;
  } catch {
    return FAILED;
  }
}

export function leavesAlone(preprocess: Helper, value: unknown): boolean {
  const result = attempt(preprocess, value);
  return result === value || isDeepStrictEqual(result, copyOf(value));
}

/**
 * Chooses between the raw and the converted value. A schema's preprocessor gets the raw one, unless it does no
 * converting of its own, as when it only trims.
 */
export function chooseInput(sent: unknown, converted: unknown, shape: Shape, fitter: Fitter): unknown {
  const { preprocess, branches } = shape;
  if (!preprocess || converted === sent) return converted;
  const fits = (result: unknown, isProcessed: boolean): boolean =>
    result !== FAILED &&
    branches.some((branch) => !!branch.preprocess === isProcessed && fitter.fitsBranch(result, branch));
  const ofSent = attempt(preprocess, sent);
  if (isThenable(ofSent)) return converted;
  const isNoOp =
    typeof sent === 'string'
      ? ofSent === sent || ofSent === sent.trim()
      : isDeepStrictEqual(ofSent, copyOf(sent));
  if (!isNoOp && fits(ofSent, true)) return sent;
  const ofConverted = attempt(preprocess, converted);
  if (fits(ofConverted, true) || fits(converted, false)) return converted;
  // Both are invalid, so choose the one whose error message will be about the value rather than its type.
  return ofConverted === FAILED || (!isNoOp && !isPlainObject(sent) && shape.has(kindOf(ofSent)))
    ? sent
    : converted;
}
