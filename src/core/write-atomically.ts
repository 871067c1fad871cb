import { rename, rm } from 'node:fs/promises';

/**
 * Calls `fill` to write the file `draft`, then renames it to `path`, so that no reader sees half a file.
 * A failure removes the draft. `aroundRename` lets the caller retry the rename.
 */
export async function writeAtomically(
  path: string,
  draft: string,
  fill: () => Promise<void>,
  aroundRename = (move: () => Promise<void>): Promise<void> => move(),
): Promise<void> {
  try {
    await fill();
    await aroundRename(() => rename(draft, path));
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {});
    throw error;
  }
}
