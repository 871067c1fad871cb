import { report } from '../../core/report.js';
import { Caller } from '../caller.js';
import { settingsOf } from '../define.js';
import type { EventWorker, PecanEvent } from '../plugin.js';

const STALL_MS = 5 * 60_000;

/** The error that is recorded for an attempt whose process died. */
export const PROCESS_ENDED = 'The process ended while the event was being handled.';

export function isAmong(names: readonly string[] | undefined, { name = '' }: PecanEvent): boolean {
  return names?.includes(name) ?? true;
}

/** Wraps an event worker for the back ends, adding its timeout and the reports of stalls and failures. */
export class Consumer {
  readonly name: string;
  readonly caller: Caller;
  readonly concurrency: number;
  /** The names of the events that it wants, unless it wants all. */
  readonly events: readonly string[] | undefined;

  constructor(readonly worker: EventWorker) {
    this.name = worker.name;
    this.caller = new Caller(worker);
    this.concurrency = settingsOf(worker).concurrency ?? 1;
    this.events = settingsOf(worker).events;
  }

  async handle(event: PecanEvent): Promise<void> {
    if (!isAmong(this.events, event)) return;
    let stalls = 0;
    const timer = setInterval(
      () => this.caller.reportStall(`Handling event ${event.id}`, ++stalls * STALL_MS),
      STALL_MS,
    ).unref();
    await this.caller
      .call((call) => this.worker.handle(structuredClone(event), call), event.requestId)
      .finally(() => clearInterval(timer));
  }

  reportGivingUp(id: string, error: unknown): void {
    report(`the worker '${this.name}' gave up on event ${id}`, error);
  }
}
