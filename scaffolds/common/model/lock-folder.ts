// PGlite takes no lock of its own, and two processes in one folder would corrupt its data.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';

function isRunning(pid: number): boolean {
  try {
    return pid > 0 && pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** Keeps `folder` for this process until it exits, and returns it. */
export function lockFolder(folder: string): string {
  const lock = `${folder}.pid`;
  mkdirSync(folder, { recursive: true });
  try {
    writeFileSync(lock, String(process.pid), { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    const owner = Number(readFileSync(lock, 'utf8'));
    if (isRunning(owner))
      throw new Error(
        `The embedded database serves one process at a time, and process ${owner} has it. Stop that process, or set DATABASE_URL to a PostgreSQL server, which many can share. If that process is not this app, delete ${lock}`,
      );
    // Its owner was killed.
    rmSync(lock, { force: true });
    return lockFolder(folder);
  }
  process.once('exit', () => rmSync(lock, { force: true }));
  return folder;
}
