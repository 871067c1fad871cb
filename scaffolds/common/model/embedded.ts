// Opens PGlite on a folder, safely.
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { PGlite } from '@electric-sql/pglite';

export async function openEmbedded(folder: string): Promise<PGlite> {
  mkdirSync(dirname(folder), { recursive: true });
  takeLock(`${folder}.pid`);
  if (!existsSync(folder)) {
    // A first start that is interrupted must not leave half a database in place.
    const draft = `${folder}.new`;
    rmSync(draft, { recursive: true, force: true });
    await (await PGlite.create(draft)).close();
    renameSync(draft, folder);
  }
  return PGlite.create(folder);
}

function isRunning(pid: number): boolean {
  try {
    return pid > 0 && pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** PGlite takes no lock of its own, and two processes in one folder would corrupt its data. */
function takeLock(lock: string): void {
  try {
    writeFileSync(lock, String(process.pid), { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    const owner = Number(readFileSync(lock, 'utf8'));
    if (isRunning(owner))
      throw new Error(
        `The embedded database serves one process at a time, and process ${owner} has it. Stop that process, or set DATABASE_URL to a PostgreSQL server, which many can share. If that process is not this app, delete ${lock}`,
        { cause: error },
      );
    // Its owner was killed.
    rmSync(lock, { force: true });
    return takeLock(lock);
  }
  process.once('exit', () => rmSync(lock, { force: true }));
}
