import { createHash, randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { rm, stat, utimes, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../core/errors.js';
import { ifPresent, inFolder, list, type Disk } from './disk.js';

/**
 * Identifies the scope in which PIDs are valid. Containers may share a hostname, yet not see each other's
 * processes.
 */
function pidNamespace(): string {
  try {
    return `${hostname()} ${readlinkSync('/proc/self/ns/pid')} ${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')}`;
  } catch {
    return hostname();
  }
}

const HOST = createHash('sha1').update(pidNamespace()).digest('hex').slice(0, 8);
/** Tells this process from an earlier one with the same PID, which is usual in a container. */
const STARTED = String(Math.round(performance.timeOrigin));
const HEARTBEAT_MS = 5000;
/** A claim expires after this long without a heartbeat if its process cannot be looked up, as in another container. */
const STALE_MS = 30_000;
/** A claim whose PID is still in use expires too, after this long, since another program may have that PID now. */
const STALE_WHILE_RUNNING_MS = 600_000;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

async function isLive(folder: string, claim: string): Promise<boolean> {
  const [host, pid, started] = claim.split('_');
  const stats = await ifPresent(stat(join(folder, claim)));
  if (!stats) return false;
  // A claim from a clock that was ahead must not last until that time.
  const age = Math.abs(Date.now() - stats.mtimeMs);
  if (host !== HOST) return age < STALE_MS;
  if (Number(pid) === process.pid) return started === STARTED;
  return isRunning(Number(pid)) && age < STALE_WHILE_RUNNING_MS;
}

/**
 * Lets one process at a time do a job on one machine. Each claims with a file of its own, and holds
 * the lock if it then sees no other live claim. So a dead holder is replaced at once, without a race.
 */
export class Lock {
  #held: { path: string; heartbeat: NodeJS.Timeout } | undefined;

  constructor(readonly folder: string) {}

  get isHeld(): boolean {
    return this.#held !== undefined;
  }

  async acquire(): Promise<boolean> {
    while (!this.#held) {
      if (await this.#hasOtherClaim()) return false;
      const claim = `${HOST}_${process.pid}_${STARTED}_${randomUUID()}`;
      const path = join(this.folder, claim);
      await inFolder(path, () => writeFile(path, ''));
      if (await this.#hasOtherClaim(claim)) {
        // Two processes claimed at once, and both may withdraw. A random pause lets one win the next round.
        await rm(path, { force: true });
        await sleep(Math.random() * 50);
      } else {
        const beat = (): void =>
          void utimes(path, new Date(), new Date()).catch(() => this.#held?.path === path && this.#drop());
        this.#held = { path, heartbeat: setInterval(beat, HEARTBEAT_MS).unref() };
      }
    }
    return true;
  }

  async release(): Promise<void> {
    const path = this.#held?.path;
    this.#drop();
    if (path) await rm(path, { force: true });
  }

  #drop(): void {
    clearInterval(this.#held?.heartbeat);
    this.#held = undefined;
  }

  async #hasOtherClaim(own?: string): Promise<boolean> {
    for (const claim of await list(this.folder)) {
      if (claim === own) continue;
      if (await isLive(this.folder, claim)) return true;
      await rm(join(this.folder, claim), { force: true });
    }
    return false;
  }
}

export function lockFor(disk: Disk, job: string): Lock {
  return new Lock(join(disk.root, 'locks', job));
}
