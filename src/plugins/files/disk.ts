import { randomUUID } from 'node:crypto';
import { access, constants, mkdir, open, readdir, readFile, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, PecanError } from '../../core/errors.js';
import { writeAtomically } from '../../core/write-atomically.js';

const ABANDONED_MS = 60 * 60 * 1000;
const FOLDERS = ['tmp', 'outbox', 'held', 'queues', 'failed', 'workers', 'cron', 'locks'];

/** Resolves to undefined if the file is missing, since another process may have removed it. */
export function ifPresent<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
}

export function readText(path: string): Promise<string | undefined> {
  return ifPresent(readFile(path, 'utf8'));
}

export async function list(folder: string): Promise<string[]> {
  return ((await ifPresent(readdir(folder))) ?? []).sort();
}

/** Flushes a folder, without which a new file name may not survive a power cut. Windows cannot do this. */
export async function flushFolder(folder: string): Promise<void> {
  const handle = process.platform === 'win32' ? undefined : await ifPresent(open(folder, 'r'));
  await handle?.sync().finally(() => handle.close());
}

/** Runs `create`, making the folder of `path` if it is missing. It retries, since readers remove empty folders. */
export async function inFolder<T>(path: string, create: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await create();
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' || attempt === 10) throw error;
      const made = await ifPresent(mkdir(dirname(path), { recursive: true, mode: 0o700 }));
      for (let folder = dirname(path); made && folder.length >= made.length; folder = dirname(folder))
        await flushFolder(dirname(folder));
    }
  }
}

/** Writes files under `stateDir` so that each is either whole or absent. */
export class Disk {
  readonly #drafts: string;

  constructor(readonly root: string) {
    this.#drafts = join(root, 'tmp');
  }

  async write(path: string, text: string): Promise<void> {
    const draft = join(this.#drafts, randomUUID());
    const fill = async (): Promise<void> => {
      const handle = await inFolder(draft, () => open(draft, 'wx', 0o600));
      await handle
        .writeFile(text)
        .then(() => handle.datasync())
        .finally(() => handle.close());
    };
    await writeAtomically(path, draft, fill, (move) => inFolder(path, move));
    await flushFolder(dirname(path));
  }

  /** Returns the id of the user whose files these are. The folder itself may be a volume of somebody else's. */
  async owner(): Promise<number | undefined> {
    return ((await ifPresent(stat(this.#drafts))) ?? (await ifPresent(stat(this.root))))?.uid;
  }

  /** Makes sure that the folder can be used, and removes the drafts of processes that were killed. */
  async prepare(): Promise<void> {
    await mkdir(this.#drafts, { recursive: true, mode: 0o700 });
    for (const folder of [this.root, ...FOLDERS.map((name) => join(this.root, name))])
      await ifPresent(access(folder, constants.W_OK)).catch((cause: unknown) => {
        throw new PecanError(
          'PECAN_INVALID_CONFIG',
          `${folder} cannot be written (${codeOf(cause)}), so events and cron windows would be lost. Give it to this user, or choose another stateDir.`,
          { cause },
        );
      });
    for (const draft of (await list(this.#drafts)).map((name) => join(this.#drafts, name))) {
      const stats = await ifPresent(stat(draft));
      if (stats && Date.now() - stats.mtimeMs > ABANDONED_MS) await rm(draft, { force: true });
    }
  }
}
