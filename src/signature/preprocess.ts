// Zod's `preprocess` is code, so the only way to learn what it expects is to try it.
import { isDeepStrictEqual } from 'node:util';
import { isPlainObject } from '../core/options.js';
import { isThenable } from '../core/steps.js';
import { kindOf } from './branch.js';
import type { Helper } from './dialects.js';
import type { Fitter } from './fits.js';
import type { Shape } from './shape.js';

export type Preprocess = (value: unknown, context: object) => unknown;

const FAILED = Symbol('failed');

export function asHelper(preprocess: Preprocess): Helper {
  return (value) => preprocess(value, { value, issues: [], addIssue() {} });
}

function copyOf(value: unknown, copies = new Map<unknown, unknown>()): unknown {
  if (copies.has(value)) return copies.get(value);
  if (!Array.isArray(value) && !isPlainObject(value)) return value;
  const copy = (Array.isArray(value) ? [...(value as unknown[])] : { ...value }) as Record<string, unknown>;
  copies.set(value, copy);
  for (const key of Object.keys(copy)) copy[key] = copyOf(copy[key], copies);
  return copy;
}

/** On a copy, since the schema will run it again. */
function attempt(preprocess: Helper, value: unknown): unknown {
  try {
    const result = preprocess(copyOf(value));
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

/** Preprocessing gets what was sent, unless it leaves the converting to us, as one that only trims does. */
export function chooseInput(sent: unknown, converted: unknown, shape: Shape, fitter: Fitter): unknown {
  const { preprocess, branches } = shape;
  if (!preprocess || converted === sent) return converted;
  const fits = (result: unknown, isProcessed: boolean): boolean =>
    result !== FAILED &&
    branches.some((branch) => !!branch.preprocess === isProcessed && fitter.fitsBranch(result, branch));
  const ofSent = attempt(preprocess, sent);
  if (isThenable(ofSent)) return converted;
  const isIdle =
    typeof sent === 'string'
      ? ofSent === sent || ofSent === sent.trim()
      : isDeepStrictEqual(ofSent, copyOf(sent));
  if (!isIdle && fits(ofSent, true)) return sent;
  const ofConverted = attempt(preprocess, converted);
  if (fits(ofConverted, true) || fits(converted, false)) return converted;
  // It is invalid either way, and the schema's message should be about the value, and not its type.
  return ofConverted === FAILED || (!isIdle && !isPlainObject(sent) && shape.has(kindOf(ofSent)))
    ? sent
    : converted;
}
