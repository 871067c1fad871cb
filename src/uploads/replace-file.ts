import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { access, chmod, chown, lstat, realpath, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../core/errors.js';
import { writeAtomically } from '../core/write-atomically.js';

/** A folder that takes no new file, another user's file, or one that is mounted by itself. */
const CANNOT_REPLACE = ['EACCES', 'EPERM', 'EROFS', 'EBUSY'];

/**
 * Has `write` fill a draft beside `path`, which then takes its place. So a full disk leaves the old file, and
 * no half. Where a draft could not stand for the old file in every way, that is written over.
 */
export async function replaceFile(path: string, write: (to: string) => Promise<void>): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const old = await lstat(target).catch(() => undefined);
  if (old && (!old.isFile() || old.nlink > 1)) return write(path);

  const draft = join(dirname(target), `.pecan-${randomUUID()}`);
  if (!old) return writeAtomically(target, draft, () => write(draft));
  try {
    await writeAtomically(target, draft, async () => {
      await access(target, constants.W_OK);
      await writeFile(draft, '', { mode: 0o600 });
      await chown(draft, old.uid, old.gid);
      await write(draft);
      await chmod(draft, old.mode);
    });
  } catch (error) {
    if (!CANNOT_REPLACE.includes(String(codeOf(error)))) throw error;
    await write(path);
  }
}
