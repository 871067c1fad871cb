// A window's end is only as true as the clock that gave it.
import type { Window } from '../formats.js';
import { SKEW_MS } from '../waiting.js';

/** An end that is ahead by less, for no known reason, is waited for: the other clock may be the right one. */
const LONGEST_WAIT_MS = 60 * 60_000;

export function isAhead({ end, tick }: Window, now: number): boolean {
  return Math.max(end, tick) > now + SKEW_MS;
}

/** What to go on from, in place of a window that is ahead. `lately` is where a window that ends now would start. */
export function rewind(last: Window, now: number, usualStart: number): Window {
  const [leapStart = Infinity, leapEnd = 0] = last.leap ?? [];
  if (last.end <= now) return { ...last, tick: 0 };
  if (leapStart <= now && now < leapEnd) return { end: leapStart, tick: 0 };
  return last.end - now < LONGEST_WAIT_MS ? last : { end: usualStart, tick: 0, rewound: last.end };
}

/** If the clock is suddenly back where it was before a rewind, the time between was covered long ago. */
export function startOf({ end: start, rewound = 0 }: Window, end: number): number {
  return rewound - start > LONGEST_WAIT_MS - SKEW_MS && end >= rewound ? rewound : start;
}

/** Tells how far the clock has been set since it was last asked. */
export function watchClock(): () => number {
  let offset = Date.now() - performance.now();
  return () => {
    const step = Date.now() - performance.now() - offset;
    offset += step;
    return step;
  };
}
