// A client that leaves the queue fails its request's statements. Any client can do that, so it must never end the
// process, even where the application has a promise that nothing awaits yet, as in `const a = load(), b = load()`.
// An error that replaces the departure without giving it as `cause` is still an unhandled rejection.
import { setTimeout } from 'node:timers';
import { Abandoned, reasonBehind } from '../core/http-errors.js';

/** The rejections spread within a few turns of the event loop. */
const SHIELD_MS = 1000;

/** Why a transaction never got its connection. */
export class Departure extends Abandoned {}

let timer: NodeJS.Timeout | undefined;

/**
 * For a moment, keeps Node from treating a `Departure` as an unhandled rejection. A listener would not do, since the
 * application's own, which often ends the process, would be called too. Every other event goes on unchanged.
 */
export function shieldProcess(): void {
  if (timer) return void timer.refresh();
  const emit = process.emit as (...args: unknown[]) => boolean;
  const shielded = (...args: unknown[]): boolean =>
    (args[0] === 'unhandledRejection' && reasonBehind(args[1]) instanceof Departure) ||
    emit.apply(process, args);
  Object.assign(process, { emit: shielded });
  timer = setTimeout(() => {
    timer = undefined;
    if (process.emit === (shielded as unknown)) Object.assign(process, { emit });
  }, SHIELD_MS).unref();
}
