import { setMaxListeners } from 'node:events';
import { PecanError } from '../core/errors.js';
import { report } from '../core/report.js';
import { withAbortableRuns } from '../transactions/own-scope.js';
import { calls, emptyFields, eventsOf, type Call, type Destination } from './events/destination.js';
import type { PecanEvent, Plugin, PluginCall } from './plugin.js';
import { millisecondsOf } from './registry.js';

/** Calls one plugin's `run` or `handle`, and aborts a call at the plugin's timeout or at shutdown. */
export class Caller {
  /** Where the plugin's events go. */
  destination: Destination | undefined;
  readonly #timeout: number | undefined;
  readonly #running: AbortController[] = [];

  constructor(readonly plugin: Plugin) {
    this.#timeout = millisecondsOf(plugin, 'timeout');
  }

  /** Resolves once `work` has succeeded, and the events that it emitted are safe. */
  async call(work: (call: PluginCall) => unknown, requestId?: PecanEvent['requestId']): Promise<void> {
    const emitted: Call['emitted'] = [];
    const call: Call = { destination: this.destination, requestId, emitted };
    const controller = new AbortController();
    const { signal } = controller;
    // Each `db.run` listens, and a plugin may start many at once.
    setMaxListeners(0, signal);
    const overrun = (): void => controller.abort(this.#overran(`its timeout of ${this.#timeout} ms`));
    const timer = this.#timeout && setTimeout(overrun, this.#timeout);
    this.#running.push(controller);
    try {
      await new Promise((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason));
        Promise.resolve(withAbortableRuns(signal, () => calls.run(call, work, { signal }))).then(
          resolve,
          reject,
        );
      });
    } finally {
      call.emitted = undefined;
      clearTimeout(timer);
      this.#running.splice(this.#running.indexOf(controller), 1);
    }
    if (emitted.length > 0) await this.destination?.publish(eventsOf(emptyFields(requestId), emitted));
  }

  /** Reports a slow call that blocks the plugin's later ones, unless the plugin has a timeout that will end it. */
  reportStall(what: string, ms: number): void {
    if (!this.#timeout)
      report(
        `the plugin '${this.plugin.name}' is held up`,
        `${what} has lasted ${Math.round(ms / 1000)} s. Give it a 'timeout', so that it can go on.`,
      );
  }

  abort(): void {
    for (const controller of [...this.#running]) controller.abort(this.#overran('the time to shut down'));
  }

  #overran(limit: string): PecanError {
    return new PecanError('PECAN_PLUGIN_TIMEOUT', `The plugin '${this.plugin.name}' overran ${limit}.`);
  }
}
