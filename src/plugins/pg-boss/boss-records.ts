// Windows and the workers' records are jobs in queues that nothing works on, so they need no table of their own.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { report } from '../../core/report.js';
import type { Windows, WorkerRecords } from '../backend.js';
import {
  decodeTick,
  decodeWindow,
  encodeWindow,
  storedName,
  textIn,
  textRecord,
  tickRecord,
} from '../formats.js';
import type { Window } from '../formats.js';
import { POLL_MS } from '../waiting.js';
import type { Boss } from './boss.js';

/** A job's id must have the form of a UUID. */
function idOf(key: string): string {
  const digits = createHash('sha256').update(key).digest('hex');
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
}

/** Each process reads the list of workers in the background, so a change takes a moment to reach it. */
export function untilOthersHaveRead(): Promise<void> {
  return sleep(2 * POLL_MS);
}

export function bossRecords(boss: Boss, kind: 'windows' | 'workers'): WorkerRecords {
  const { client } = boss;
  return {
    async read() {
      const jobs = await client.findJobs(await boss.queue(kind));
      return Object.fromEntries(
        jobs.map(({ id, data }) => [(data as { key: string }).key, textIn(data, `The job ${id}`)]),
      );
    },
    write: async (key, text) =>
      client.upsert(await boss.queue(kind), { ...textRecord(text), key }, { id: idOf(key) }),
    async remove(key) {
      await client.deleteJob(await boss.queue(kind), idOf(key));
      await untilOthersHaveRead();
    },
  };
}

/** `former` reads a window that was stored before the application moved to pg-boss. */
export function bossWindows(
  boss: Boss,
  former: Windows['read'],
): Windows & { adopt(name: string): Promise<void> } {
  const records = bossRecords(boss, 'windows');
  async function read(name: string): Promise<Window> {
    const stored = new Map(Object.entries(await records.read())).get(storedName(name));
    return stored === undefined ? former(name) : decodeWindow(stored, `The window of '${name}' in pg-boss`);
  }
  return {
    read,
    write: async (name, window) => void (await records.write(storedName(name), encodeWindow(window))),
    async adopt(name) {
      const [key, window] = [storedName(name), await read(name)];
      // An insert leaves alone a window that is there already, or that another process has just written.
      const job = { id: idOf(key), data: { ...textRecord(encodeWindow(window)), key } };
      if (window.end > 0) await boss.client.insert(await boss.queue('windows'), [job]);
    },
    serve(name, run) {
      // An exclusive queue refuses a job while another waits or runs, which keeps runs from overlapping.
      const queueOf = (): Promise<string> => boss.queue('cron', name, { policy: 'exclusive', retryLimit: 0 });
      let working: Promise<unknown> | undefined;
      async function runTick({ id, data }: { id: string; data: unknown }): Promise<void> {
        try {
          await run(decodeTick(data, `The job ${id}`));
        } catch (error) {
          report(`a tick of the cron plugin '${name}' was skipped`, error);
        }
      }
      return async (tick) => {
        const queue = await queueOf();
        await (working ??= boss.work(queue, 1, runTick));
        const id = await boss.client.send(queue, tickRecord(tick));
        boss.wake(queue);
        const isPending = async (): Promise<boolean> =>
          ['created', 'active'].includes((await boss.client.findJobs(queue, { id }))[0]?.state ?? '');
        while (id && !boss.isDrained && (await isPending())) await sleep(200);
      };
    },
  };
}
