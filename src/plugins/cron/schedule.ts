import { setTimeout as sleep } from 'node:timers/promises';
import { Cron } from 'croner';
import { messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Windows } from '../backend.js';
import { Caller } from '../caller.js';
import { settingsOf } from '../define.js';
import type { Window } from '../formats.js';
import type { CronPlugin } from '../plugin.js';
import { invalidPlugin, millisecondsOf } from '../registry.js';
import { throttledReporter, SKEW_MS } from '../waiting.js';
import { isAhead, rewind, startOf, watchClock } from './clock.js';

/** Waking this often notices a changed clock, and stays far below the longest timer that Node can set. */
const LONGEST_SLEEP_MS = 60_000;
/** A run that has missed a tick is reported after this long, and again each time that its age doubles. */
const STALL_MS = 10_000;
/** How often a missed tick is asked for again, while the storage is down, or a process that died still has the plugin's lock. */
const CATCH_UP_MS = 5000;

/** One cron plugin: when it is due, and what a run of it does. */
export class Schedule {
  readonly name: string;
  readonly expression: string;
  readonly timezone: string | undefined;
  readonly lag: number;
  readonly caller: Caller;
  readonly #plugin: CronPlugin;
  readonly #cron: Cron;
  #timer: NodeJS.Timeout | undefined;
  readonly #onWrongClock: (what: string) => void;
  readonly #stopping = new AbortController();
  #hasJumped = false;
  #running: { since: number; reportAt: number } | undefined;

  constructor(plugin: CronPlugin) {
    const timezone: unknown = plugin.timezone;
    this.#plugin = plugin;
    this.name = plugin.name;
    this.lag = millisecondsOf(plugin, 'lag') ?? 0;
    this.#onWrongClock = throttledReporter(`the cron plugin '${plugin.name}' met a wrong clock`);
    this.caller = new Caller(plugin);
    this.expression = plugin.interval();
    this.timezone = (typeof timezone === 'function' ? timezone.call(plugin) : timezone) as string | undefined;
    try {
      // croner would take a date for a single run.
      if (typeof this.expression !== 'string' || this.expression.includes(':'))
        throw new Error('it is not a cron expression');
      this.#cron = new Cron(this.expression, { timezone: this.timezone });
      if (!this.nextAfter(new Date())) throw new Error('it never comes round');
    } catch (error) {
      throw invalidPlugin(
        this.name,
        `has the unusable schedule '${String(this.expression)}' (${this.timezone ?? 'local time'}): ${messageOf(error)}`,
      );
    }
  }

  nextAfter(time: Date): Date | null {
    return this.#cron.nextRun(time);
  }

  start(onTick: (tick: number) => void): void {
    let due: Date | null = null;
    const stepOfClock = watchClock();
    const wake = (): void => {
      // The clock is read once, or a tick could fall between two readings. `due` is recomputed in case it went back.
      const now = new Date();
      const step = stepOfClock();
      this.#hasJumped ||= step > SKEW_MS;
      // The clock went back. Tick 0 starts no run, but has the window repaired while it is still in the future.
      if (step < -SKEW_MS) onTick(0);
      if (due && due <= now) {
        this.#noticeStall();
        onTick(due.getTime());
      }
      due = this.nextAfter(now);
      if (due) this.#timer = setTimeout(wake, Math.min(due.getTime() - Date.now(), LONGEST_SLEEP_MS));
    };
    wake();
  }

  stop(): void {
    this.#stopping.abort();
    clearTimeout(this.#timer);
  }

  /** With `attempts` or `catchUp`, a tick that the storage refuses is asked for again, until the next is due. */
  async insist(ask: () => Promise<void>, onError: (error: unknown) => void): Promise<void> {
    const { attempts = 1, catchUp } = settingsOf(this.#plugin);
    const until = attempts > 1 || catchUp ? (this.nextAfter(new Date())?.getTime() ?? Infinity) : 0;
    do {
      try {
        return await ask();
      } catch (error) {
        onError(error);
      }
    } while (Date.now() + CATCH_UP_MS < until && (await this.#pause(CATCH_UP_MS)));
  }

  /** Asks for one run if a tick has passed since the last success. Every process computes the same tick for it. */
  async catchUp(windows: Windows, ask: (tick: number) => Promise<void>): Promise<void> {
    if (!settingsOf(this.#plugin).catchUp) return;
    const last = await windows.read(this.name);
    if (isUnused(last)) return ask(0);
    // Before the first success, `tick` is that of a failed run, or the time of the first start.
    const missed = this.nextAfter(new Date(last.end ? last.end + this.lag : last.tick - 1000))?.getTime();
    if (!missed || missed > Date.now()) return;
    const tick = Math.max(missed, last.tick + 1);
    do {
      await ask(tick);
      const now = await windows.read(this.name);
      if (now.tick >= tick || now.end > last.end) return;
    } while (await this.#pause(CATCH_UP_MS));
  }

  /** Runs the plugin for one tick, and stores its window. The caller makes sure that no other run is in progress. */
  async run(windows: Windows, tick: number): Promise<void> {
    try {
      const last = await this.#readWindow(windows);
      const end = Date.now() - this.lag;
      // Without a record of its first start, a plugin could not tell that it has missed its first tick.
      if (tick === 0 && isUnused(last) && settingsOf(this.#plugin).catchUp)
        await windows.write(this.name, { end: 0, tick: Date.now() });
      // Skip a tick that another process has taken, whose time is already covered, or that a wrong clock sent.
      if (
        this.#stopping.signal.aborted ||
        tick <= last.tick ||
        tick - this.lag <= last.end ||
        end <= last.end ||
        tick > Date.now() + SKEW_MS
      )
        return;
      await windows.write(this.name, { ...last, tick });
      this.#running = { since: performance.now(), reportAt: STALL_MS };
      const start = startOf(last, end);
      await this.#attempt(start, end);
      const isLeap = start > 0 && (this.#hasJumped || end - start > this.#period + SKEW_MS);
      const rewound = end < (last.rewound ?? 0) ? last.rewound : undefined;
      await windows.write(this.name, { end, tick, leap: isLeap ? [start, end] : last.leap, rewound });
      this.#hasJumped = false;
    } catch (error) {
      report(`the cron plugin '${this.name}' failed`, error);
    } finally {
      this.#running = undefined;
    }
  }

  /** Throws the last error when the attempts are used up, or the next would fall after the next tick. */
  async #attempt(start: number, end: number): Promise<void> {
    const { attempts = 1, backoff = 1000 } = settingsOf(this.#plugin);
    const nextTick = this.nextAfter(new Date())?.getTime() ?? Infinity;
    for (let made = 1; ; made++) {
      try {
        return await this.caller.call((call) => this.#plugin.run(new Date(start), new Date(end), call));
      } catch (error) {
        const wait = Math.min(backoff * 2 ** (made - 1), 2 ** 31 - 1);
        if (made >= attempts || Date.now() + wait >= nextTick || !(await this.#pause(wait))) throw error;
      }
    }
  }

  /** Returns false, at once, if the schedule is stopped. */
  #pause(ms: number): Promise<boolean> {
    return sleep(ms, true, { signal: this.#stopping.signal }).catch(() => false);
  }

  /** The time between the next two ticks. */
  get #period(): number {
    const [first, second] = this.#cron.nextRuns(2);
    return first && second ? second.getTime() - first.getTime() : 0;
  }

  /** Reads the window, and repairs one that is in the future, which would stop the plugin until that time. */
  async #readWindow(windows: Windows): Promise<Window> {
    const last = await windows.read(this.name);
    const now = Date.now();
    if (!isAhead(last, now)) return last;
    const corrected = rewind(last, now, now - this.lag - this.#period);
    const [ahead, resumed] = [Math.max(last.end, last.tick), corrected.end].map((time) =>
      new Date(time).toISOString(),
    );
    this.#onWrongClock(
      `It last ran at ${ahead}, which is yet to come. It ${corrected === last ? 'waits until then' : `goes on from ${resumed}`}.`,
    );
    if (corrected !== last) await windows.write(this.name, corrected);
    return corrected;
  }

  #noticeStall(): void {
    const age = performance.now() - (this.#running?.since ?? NaN);
    if (!this.#running || age < this.#running.reportAt) return;
    this.#running.reportAt = 2 * age;
    this.caller.reportStall('A run', age);
  }
}

function isUnused({ end, tick }: Window): boolean {
  return end === 0 && tick === 0;
}
