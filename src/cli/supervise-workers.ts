import { fork, type ChildProcess } from 'node:child_process';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { shutdownTimeoutOf, type ShutdownSettings } from '../app/shutdown.js';
import { messageOf } from '../core/errors.js';
import { report } from '../core/report.js';
import { untilStopped } from './signals.js';

const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 30_000;
/** Beyond the deadlines of its work and its teardown. */
const CLOSING_MS = 10_000;

const children = new Set<ChildProcess>();

/** Resolves once the process has ended, with how. */
function runOnce(file: string, stopping: AbortSignal, patience: number): Promise<string> {
  const child = fork(process.argv[1] as string, ['worker', file]);
  children.add(child);
  let deadline: NodeJS.Timeout | undefined;
  // Not a signal, which one that is still starting could not handle.
  const stop = (): void => {
    if (child.connected) child.disconnect();
    deadline = setTimeout(() => child.kill('SIGKILL'), patience);
  };
  stopping.addEventListener('abort', stop);
  return new Promise<string>((resolve) => {
    child.on('exit', (code, signal) =>
      resolve(`Process ${child.pid} ended ${signal ? `by ${signal}` : `with the code ${code}`}`),
    );
    child.on('error', (error) => child.pid ?? resolve(`A process could not be started: ${messageOf(error)}`));
  }).finally(() => {
    stopping.removeEventListener('abort', stop);
    clearTimeout(deadline);
    children.delete(child);
  });
}

async function keepRunning(file: string, stopping: AbortSignal, patience: number): Promise<void> {
  for (let pause = FIRST_PAUSE_MS; !stopping.aborted; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    const start = performance.now();
    const ending = await runOnce(file, stopping, patience);
    if (stopping.aborted) return;
    if (performance.now() - start > LONGEST_PAUSE_MS) pause = FIRST_PAUSE_MS;
    report('a worker process died', `${ending}. Another starts in ${pause / 1000} s.`);
    await sleep(pause, undefined, { signal: stopping }).catch(() => {});
  }
}

/** Keeps `count` processes of `pecan worker` running, until a signal comes. */
export async function superviseWorkers(
  file: string,
  count: number,
  settings: ShutdownSettings,
): Promise<void> {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  void untilStopped(() => children.forEach((child) => child.kill('SIGKILL'))).then(() => controller.abort());
  console.log(`Supervising ${count} worker process(es) (PID ${process.pid})`);
  const patience = Math.min(2 * shutdownTimeoutOf(settings) + CLOSING_MS, 2 ** 31 - 1);
  await Promise.all(Array.from({ length: count }, () => keepRunning(file, controller.signal, patience)));
}
