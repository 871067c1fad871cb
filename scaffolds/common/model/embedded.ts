// PGlite starts as soon as it is made. Here it waits for its files, so that an import opens no database.
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { MemoryFS, PGlite, type PGliteOptions } from '@electric-sql/pglite';
import { NodeFS } from '@electric-sql/pglite/nodefs';

type Files = NonNullable<PGliteOptions['fs']>;

let giveFiles: (files: Files | Promise<Files>) => void;
const files = new Promise<Files>((resolve) => (giveFiles = resolve));
const get =
  (_target: Files, name: keyof Files) =>
  async (...args: unknown[]) =>
    Reflect.apply((await files)[name], await files, args);

export const pglite = new PGlite({ fs: new Proxy({} as Files, { get }) });
// Each query throws this error again.
pglite.waitReady.catch(() => {});

/** Without a folder, the data is in memory. */
export async function openEmbedded(folder?: string): Promise<void> {
  if (folder) await prepare(folder);
  giveFiles(folder ? new NodeFS(folder) : new MemoryFS());
  await pglite.waitReady;
}

export function refuseQueries(reason: Error): void {
  giveFiles(Promise.reject(reason));
  files.catch(() => {});
}

async function prepare(folder: string): Promise<void> {
  mkdirSync(dirname(folder), { recursive: true });
  takeLock(`${folder}.pid`);
  if (existsSync(folder)) return;
  // A first start that is interrupted must not leave half a database in place.
  const draft = `${folder}.new`;
  rmSync(draft, { recursive: true, force: true });
  await (await PGlite.create(draft)).close();
  renameSync(draft, folder);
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
