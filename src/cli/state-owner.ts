import { readText } from '../plugins/files/disk.js';
import type { Runtime } from '../plugins/runtime.js';
import { failure } from './output.js';

/** Files are private to whoever makes them, so the service could not use what a command of root's left behind. */
export async function refuseOtherUser({ disk, backend }: Runtime): Promise<void> {
  const owner = backend.isOnDisk && process.getuid?.() === 0 ? await disk.owner() : undefined;
  if (!owner) return;
  const users = (await readText('/etc/passwd'))?.split('\n').map((line) => line.split(':'));
  const name = users?.find((fields) => fields[2] === String(owner))?.[0] ?? `'#${owner}'`;
  throw failure(
    `${disk.root} belongs to ${name}, who could not use the files that root would make there. Run this with: sudo -u ${name}`,
  );
}
