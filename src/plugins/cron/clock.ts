// Repairs a cron plugin's stored window when the system clock has been wrong.
// If the clock jumps more than a minute ahead and comes back, that is reported. The next window starts where the jump
// began, and may cover some time twice. On Redis, a retry timed by the wrong clock still waits until that time.
// A window that ends in the future for no known reason is reported. The plugin waits if the end is within an hour, and
// otherwise continues from now.
import type { Window } from '../formats.js';
import { SKEW_MS } from '../waiting.js';

/** A window that ends less than this far in the future is waited for, since its clock may be the right one. */
const LONGEST_WAIT_MS = 60 * 60_000;

export function isAhead({ end, tick }: Window, now: number): boolean {
  return Math.max(end, tick) > now + SKEW_MS;
}

/**
 * Returns the window to resume from when `last` is in the future, or `last` itself to wait for it.
 * `usualStart` is where a window of normal length would start if it ended now.
 */
export function rewind(last: Window, now: number, usualStart: number): Window {
  const [leapStart = Infinity, leapEnd = 0] = last.leap ?? [];
  if (last.end <= now) return { ...last, tick: 0 };
  if (leapStart <= now && now < leapEnd) return { end: leapStart, tick: 0 };
  return last.end - now < LONGEST_WAIT_MS ? last : { end: usualStart, tick: 0, rewound: last.end };
}

/** Returns the next window's start. If the clock returns to where it was before a rewind, covered time is skipped. */
export function startOf({ end: start, rewound = 0 }: Window, end: number): number {
  return rewound - start > LONGEST_WAIT_MS - SKEW_MS && end >= rewound ? rewound : start;
}

/** Makes a function that returns how many milliseconds the system clock has jumped since its last call. */
export function watchClock(): () => number {
  let offset = Date.now() - performance.now();
  return () => {
    const step = Date.now() - performance.now() - offset;
    offset += step;
    return step;
  };
}
