import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { access, lstat, realpath, rename, rm, writeFile, chmod } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../core/errors.js';

/** Has `write` fill a draft beside `path`, which then takes its place. So a full disk leaves the old file, and no half. */
export async function replaceFile(path: string, write: (to: string) => Promise<void>): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const old = await lstat(target).catch(() => undefined);
  // A device or a pipe cannot be replaced, nor can a file in a folder that takes no new one.
  const takesDrafts = await access(dirname(target), constants.W_OK).then(
    () => true,
    () => false,
  );
  if ((old && !old.isFile()) || !takesDrafts) return write(path);
  if (old) await access(target, constants.W_OK);

  const draft = join(dirname(target), `.pecan-${randomUUID()}`);
  try {
    if (old) await writeFile(draft, '', { mode: 0o600 });
    await write(draft);
    if (old) await chmod(draft, old.mode);
    // A file that is mounted by itself cannot be renamed over.
    await rename(draft, target).catch((error: unknown) =>
      codeOf(error) === 'EBUSY' ? write(path) : Promise.reject(error),
    );
  } finally {
    await rm(draft, { force: true });
  }
}
