import { report } from '../../core/report.js';
import { Caller } from '../caller.js';
import type { EventWorker, PecanEvent } from '../plugin.js';

const STALL_MS = 5 * 60_000;

/** The error of an attempt that left no other. */
export const PROCESS_ENDED = 'The process ended while the event was being handled.';

/** A worker, as the back ends see it. */
export class Consumer {
  readonly name: string;
  readonly caller: Caller;

  constructor(readonly worker: EventWorker) {
    this.name = worker.name;
    this.caller = new Caller(worker);
  }

  async handle(event: PecanEvent): Promise<void> {
    let stalls = 0;
    const timer = setInterval(
      () => this.caller.reportStall(`Handling event ${event.id}`, ++stalls * STALL_MS),
      STALL_MS,
    ).unref();
    await this.caller
      .call((call) => this.worker.handle(structuredClone(event), call))
      .finally(() => clearInterval(timer));
  }

  reportGivingUp(id: string, error: unknown): void {
    report(`the worker '${this.name}' gave up on event ${id}`, error);
  }
}
