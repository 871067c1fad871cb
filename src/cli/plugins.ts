import type { Config } from '../app/config-types.js';
import { setUp } from '../app/config.js';
import { tearDown } from '../app/shutdown.js';
import { Runtime } from '../plugins/runtime.js';
import { failUnless } from './lifetime.js';
import { failure, printTable } from './output.js';
import { untilStopped } from './signals.js';
import { refuseOtherUser } from './state-owner.js';

export async function withRuntime(config: Config, work: (runtime: Runtime) => Promise<void>): Promise<void> {
  const hasSetup = await setUp(config);
  let runtime: Runtime | undefined;
  try {
    runtime = await Runtime.open({ config });
    if (config.notifications?.enable !== false) runtime.hearEmits();
    await work(runtime);
  } finally {
    if (runtime) failUnless(await runtime.stop());
    if (runtime ?? hasSetup) failUnless(await tearDown(config));
  }
}

export async function runUntilStopped(
  what: string,
  plugins: { name: string }[],
  start: () => unknown,
): Promise<void> {
  if (plugins.length === 0) throw failure(`No ${what} are enabled.`);
  const stopped = untilStopped();
  await start();
  console.log(`Running the ${what} ${plugins.map(({ name }) => name).join(', ')} (PID ${process.pid})`);
  await stopped;
}

/** The flags of `pecan cron`. */
export interface CronOptions {
  list?: boolean;
  run?: string;
}

export function cron(config: Config, { list, run }: CronOptions): Promise<void> {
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
    await refuseOtherUser(runtime);
    // After a signal, the run still gets the shutdown timeout to finish, as a scheduled run would.
    let hasRun = false;
    const running = runtime.runNow(schedule).then((succeeded) => (hasRun = succeeded));
    await Promise.race([running, untilStopped().then(() => runtime.stop({ 'the run': running }))]);
    if (!hasRun) throw failure(`The run of '${run}' failed, or another run is in progress.`);
    console.log(`Ran ${run}.`);
  });
}
