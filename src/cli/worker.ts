import type { Config } from '../app/config-types.js';
import type { Runtime } from '../plugins/runtime.js';
import { failure, printTable } from './output.js';
import { runUntilStopped, withRuntime } from './plugins.js';
import { refuseOtherUser } from './state-owner.js';
import { superviseWorkers } from './supervise-workers.js';

/** The flags of `pecan worker`. At most one is given, and `json` only with `status`. */
export interface WorkerOptions {
  status?: boolean;
  json?: boolean;
  failed?: boolean;
  /** The id of the event to retry, or `true` for all failed events. */
  retry?: boolean | string;
  discard?: string;
  forget?: string;
  processes?: number;
}

/** Runs `pecan worker`. `file` is the config's path, which child processes need to load it themselves. */
export function worker(config: Config, options: WorkerOptions, file: string): Promise<void> {
  const { status, json, failed, retry, discard, forget, processes } = options;
  if (json && !status) throw failure('--json goes with --status.');
  return withRuntime(config, async (runtime) => {
    const { workers, backend, workerList } = runtime;
    if (!status && !failed && [retry, discard, forget].every((given) => given === undefined)) {
      if (processes === undefined || workers.length === 0)
        return runUntilStopped('workers', workers, () => runtime.startEvents(true));
      return superviseWorkers(file, processes, config);
    }
    await backend.checkReachable();
    const names = [...(await workerList.read()).keys()];
    if (status) return printStatus(runtime, names, json);
    if (failed) return listFailed(runtime, names);
    if (forget !== undefined) return forgetWorker(runtime, forget, names);
    await refuseOtherUser(runtime);

    const id = discard ?? (retry === true ? undefined : (retry as string));
    let total = 0;
    for (const name of names) {
      const count = await (discard === undefined
        ? backend.queues.retryFailed(name, id)
        : backend.queues.discardFailed(name, discard));
      if (count > 0 || id === undefined)
        console.log(`${name}: ${count} event(s) ${discard === undefined ? 'queued again' : 'discarded'}.`);
      total += count;
    }
    if (id !== undefined && total === 0)
      throw failure(`No failed event has the id '${id}'. See 'pecan worker --failed'.`);
  });
}

async function printStatus(runtime: Runtime, names: string[], json: boolean | undefined): Promise<void> {
  const rows = [];
  for (const worker of names) {
    const { waiting, oldest, failed } = await runtime.statusOf(worker);
    const oldestSeconds = Number.isFinite(oldest)
      ? Math.max(0, Math.round((Date.now() - oldest) / 1000))
      : null;
    rows.push({ worker, waiting, oldestSeconds, failed });
  }
  if (json) return console.log(JSON.stringify(rows, null, 2));
  printTable(
    ['WORKER', 'WAITING', 'OLDEST', 'FAILED'],
    rows.map((row) => [
      row.worker,
      `${row.waiting}`,
      row.oldestSeconds === null ? '-' : `${row.oldestSeconds} s`,
      `${row.failed}`,
    ]),
  );
}

async function listFailed({ backend }: Runtime, names: string[]): Promise<void> {
  const rows = [];
  for (const name of names) {
    for await (const { event, error } of backend.queues.failed(name))
      rows.push([
        name,
        event.id,
        event.time,
        `${event.method} ${event.path}${event.name ? ` (${event.name})` : ''}`.trim(),
        error,
      ]);
  }
  if (rows.length > 0) printTable(['WORKER', 'EVENT', 'TIME', 'REQUEST', 'ERROR'], rows);
  else console.log('No events have failed.');
}

async function forgetWorker({ workerList }: Runtime, name: string, names: string[]): Promise<void> {
  if (!names.includes(name))
    throw failure(`No worker is called '${name}'. There are: ${names.join(', ') || 'none'}.`);
  if (workerList.enabled.includes(name))
    throw failure(`The worker '${name}' is enabled in this config. Remove it first.`);
  if (await workerList.isRunning(name))
    throw failure(`The worker '${name}' has run in the last two minutes. Stop it, and try again then.`);
  await workerList.forget(name);
  console.log(
    `${name} gets no more events. Those that it has, failed ones too, stay unlisted until it returns.`,
  );
}
