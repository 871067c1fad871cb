import { Cron } from 'croner';
import { messageOf } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Windows } from '../backend.js';
import type { CronPlugin } from '../plugin.js';
import { invalidPlugin } from '../registry.js';

/** Waking this often follows a changed clock, and stays far below the longest timer that Node can set. */
const LONGEST_SLEEP_MS = 60_000;

/** One cron plugin: when it is due, and what a run of it does. */
export class Schedule {
  readonly name: string;
  readonly expression: string;
  readonly timezone: string | undefined;
  readonly #plugin: CronPlugin;
  readonly #cron: Cron;
  #timer: NodeJS.Timeout | undefined;

  constructor(plugin: CronPlugin) {
    const timezone: unknown = plugin.timezone;
    this.#plugin = plugin;
    this.name = plugin.name;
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
    let due = this.nextAfter(new Date());
    const wake = (): void => {
      if (due && due.getTime() <= Date.now()) {
        onTick(due.getTime());
        due = this.nextAfter(new Date());
      }
      if (due) this.#timer = setTimeout(wake, Math.min(due.getTime() - Date.now(), LONGEST_SLEEP_MS));
    };
    wake();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  /** The caller makes sure that no other run of this plugin is in progress. */
  async run(windows: Windows, tick: number): Promise<void> {
    try {
      const last = await windows.read(this.name);
      const end = Date.now();
      // Another process has taken this tick, or its clock is ahead of ours.
      if (tick <= last.tick || tick <= last.end || end <= last.end) return;
      await windows.write(this.name, { end: last.end, tick });
      await this.#plugin.run(new Date(last.end), new Date(end));
      await windows.write(this.name, { end, tick });
    } catch (error) {
      report(`the cron plugin '${this.name}' failed`, error);
    }
  }
}
