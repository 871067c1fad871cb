import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { access, chmod, chown, lstat, realpath, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../core/errors.js';
import { writeAtomically } from '../core/write-atomically.js';

/** These codes mean a read-only folder, another user's file, or a file that is a mount point. */
const CANNOT_REPLACE = ['EACCES', 'EPERM', 'EROFS', 'EBUSY'];

/**
 * Has `write` fill a draft beside `path`, and renames it into place, so a full disk leaves the old file whole.
 * A file that a rename cannot replace, such as a device or one with hard links, is overwritten in place.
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
