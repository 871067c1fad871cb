// `secure` guards only the very function that it is given. On a factory, or on a function inside a wrapper, the check
// never runs. This file tracks such stray checks, so that the router can warn of them.
import { shared } from '../core/registry.js';
import type { Warning } from '../core/warnings.js';
import type { AnyFunction, Metadata } from './metadata.js';

const MAX_KEPT = 100;

/** Maps metadata whose check no method or controller has claimed yet to the name of its function. */
const strays = shared('stray checks', () => new Map<Metadata, string>());

/** Those that are on a class whose constructor seems, by its source, to return another object. */
const guessed = new WeakSet<Metadata>();

export function watchIfStray(fn: AnyFunction, metadata: Metadata): void {
  if (!metadata.checks?.length || metadata.exposures?.length || strays.size >= MAX_KEPT) return;
  const { value: prototype, writable } = Object.getOwnPropertyDescriptor(fn, 'prototype') ?? {};
  // A secured class is not stray, since a `_lookup` may use it later.
  if (prototype && (prototype.constructor !== fn || Object.getOwnPropertyNames(prototype).length > 1)) return;
  if (prototype && !writable) {
    if (!/\bconstructor\s*\([^)]*\)\s*\{[^{}]*\breturn\b/.test(Function.prototype.toString.call(fn))) return;
    guessed.add(metadata);
  }
  strays.set(metadata, fn.name || 'an anonymous function');
}

export function claim(metadata: Metadata | undefined): void {
  if (metadata) strays.delete(metadata);
}

/** Returns a warning for each stray check and forgets them, so that none is reported twice. */
export function takeStrayChecks(): Warning[] {
  const found = [...strays];
  strays.clear();
  return found.map(([metadata, name]) => ({
    stopsStrict: !guessed.has(metadata),
    code: 'PECAN_LOST_CHECK',
    message: `secure() was given ${name}, which is neither an exposed method nor the class of a controller, so that check never runs. Secure the controller that it makes, or the wrapper around it.`,
  }));
}
