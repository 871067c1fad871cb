import { fork, type ChildProcess } from 'node:child_process';
import { untilStopped } from './signals.js';

const running = new Set<ChildProcess>();

/** Runs the `pecan` command with these arguments in a child process. */
export function startChild(args: string[], env: NodeJS.ProcessEnv = {}): ChildProcess {
  const child = fork(process.argv[1] as string, args, { env: { ...process.env, ...env } });
  // A process that could not be started has no PID, and may never emit 'exit'.
  if (child.pid) running.add(child);
  return child.once('exit', () => running.delete(child));
}

/** Asks a child to stop, and resolves once it has exited. If it outlasts `timeoutMs`, it is killed. */
export async function stopChild(
  child: ChildProcess,
  how: 'SIGTERM' | 'disconnect',
  timeoutMs?: number,
): Promise<void> {
  if (!running.has(child)) return;
  const deadline = timeoutMs && setTimeout(() => child.kill('SIGKILL'), timeoutMs);
  if (how === 'SIGTERM') child.kill(how);
  else if (child.connected) child.disconnect();
  await new Promise((exited) => child.once('exit', exited));
  clearTimeout(deadline);
}

/** Resolves when this process is asked to stop. A second signal kills its children along with it. */
export function untilSupervisorStopped(): Promise<void> {
  return untilStopped(() => running.forEach((child) => child.kill('SIGKILL')));
}
