// The plugin code is imported only when a command needs it.
import type { Config } from '../app/config-types.js';
import type { Runtime } from '../plugins/runtime.js';
import type { RunningPlugins } from '../plugins/start-plugins.js';
import { failure, printTable } from './output.js';
import { untilStopped } from './signals.js';

export async function startConfiguredPlugins(
  config: Config,
  enable: { cron: boolean; notifications: boolean },
): Promise<RunningPlugins> {
  const { startParts } = await import('../plugins/start-plugins.js');
  return startParts({ config }, enable);
}

async function withRuntime(config: Config, work: (runtime: Runtime) => Promise<void>): Promise<void> {
  const { Runtime } = await import('../plugins/runtime.js');
  const runtime = await Runtime.open({ config });
  try {
    await work(runtime);
  } finally {
    await runtime.stop();
  }
}

async function runUntilStopped(
  what: string,
  plugins: { name: string }[],
  start: () => unknown,
): Promise<void> {
  if (plugins.length === 0) throw failure(`No ${what} are enabled.`);
  await start();
  const stopped = untilStopped();
  console.log(`Running the ${what} ${plugins.map(({ name }) => name).join(', ')} (PID ${process.pid})`);
  await stopped;
}

export function cron(config: Config, { list, run }: { list?: boolean; run?: string }): Promise<void> {
  return withRuntime(config, async (runtime) => {
    const { schedules, backend } = runtime;
    if (!list && run === undefined)
      return runUntilStopped('cron plugins', schedules, () => runtime.startCron());
    await backend.checkReachable();
    if (list) {
      const rows = schedules.map(async (schedule) => {
        const { end } = await backend.windows.read(schedule.name);
        const next = schedule.nextAfter(new Date());
        return [
          schedule.name,
          schedule.expression,
          schedule.timezone ?? 'local',
          end > 0 ? new Date(end).toISOString() : 'never',
          next?.toISOString() ?? 'never',
        ];
      });
      return printTable(['NAME', 'SCHEDULE', 'TIMEZONE', 'DONE UP TO', 'NEXT RUN'], await Promise.all(rows));
    }

    const schedule = schedules.find(({ name }) => name === run);
    if (!schedule)
      throw failure(
        `No enabled cron plugin is called '${run}'. There are: ${schedules.map(({ name }) => name).join(', ') || 'none'}.`,
      );
    if (!(await runtime.runNow(schedule)))
      throw failure(`The run of '${run}' failed, or another run is in progress.`);
    console.log(`Ran ${run}.`);
  });
}

export function worker(
  config: Config,
  { failed, retry }: { failed?: boolean; retry?: boolean },
): Promise<void> {
  return withRuntime(config, async (runtime) => {
    const { workers, backend } = runtime;
    if (!failed && !retry) return runUntilStopped('workers', workers, () => runtime.startEvents(true));
    await backend.checkReachable();
    const rows = [];
    for (const { name } of workers) {
      if (retry) console.log(`${name}: ${await backend.queues.retryFailed(name)} event(s) queued again.`);
      else
        for await (const { event, error } of backend.queues.failed(name))
          rows.push([name, event.id, event.time, `${event.method} ${event.path}`, error]);
    }
    if (rows.length > 0) printTable(['WORKER', 'EVENT', 'TIME', 'REQUEST', 'ERROR'], rows);
    else if (failed) console.log('No events have failed.');
  });
}
