import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { shutdownTimeoutOf, type ShutdownSettings } from '../app/shutdown.js';
import { messageOf } from '../core/errors.js';
import { report } from '../core/report.js';
import { startChild, stopChild, untilSupervisorStopped } from './children.js';

const FIRST_BACKOFF_MS = 500;
const LONGEST_BACKOFF_MS = 30_000;
/** The extra time that a child gets to exit, on top of the timeouts for its work and its teardown. */
const CLOSING_MS = 10_000;

/** Runs one worker process until it ends, and resolves to a sentence that says how it ended. */
function runOnce(file: string, stopping: AbortSignal, timeoutMs: number): Promise<string> {
  const child = startChild(['worker', file]);
  // A child that is still starting has no signal handlers yet, but it notices a disconnect later.
  const stop = (): void => void stopChild(child, 'disconnect', timeoutMs);
  stopping.addEventListener('abort', stop);
  return new Promise<string>((resolve) => {
    child.on('exit', (code, signal) =>
      resolve(`Process ${child.pid} ended ${signal ? `by ${signal}` : `with the code ${code}`}`),
    );
    child.on('error', (error) => child.pid ?? resolve(`A process could not be started: ${messageOf(error)}`));
  }).finally(() => stopping.removeEventListener('abort', stop));
}

async function keepRunning(file: string, stopping: AbortSignal, timeoutMs: number): Promise<void> {
  let backoff = FIRST_BACKOFF_MS;
  while (!stopping.aborted) {
    const start = performance.now();
    const ending = await runOnce(file, stopping, timeoutMs);
    if (stopping.aborted) return;
    if (performance.now() - start > LONGEST_BACKOFF_MS) backoff = FIRST_BACKOFF_MS;
    report('a worker process died', `${ending}. Another starts in ${backoff / 1000} s.`);
    await sleep(backoff, undefined, { signal: stopping }).catch(() => {});
    backoff = Math.min(2 * backoff, LONGEST_BACKOFF_MS);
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
  void untilSupervisorStopped().then(() => controller.abort());
  console.log(`Supervising ${count} worker process(es) (PID ${process.pid})`);
  const timeoutMs = Math.min(2 * shutdownTimeoutOf(settings) + CLOSING_MS, 2 ** 31 - 1);
  await Promise.all(Array.from({ length: count }, () => keepRunning(file, controller.signal, timeoutMs)));
}
