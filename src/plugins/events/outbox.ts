import { join } from 'node:path';
import type { Queues } from '../backend.js';
import type { Disk } from '../files/disk.js';
import { EventFolder, type Entry } from '../files/event-folder.js';
import { lockFor } from '../files/file-backend.js';
import type { Lock } from '../files/lock.js';
import type { PecanEvent } from '../plugin.js';
import { Pump, within } from '../waiting.js';

const BATCH = 200;
/** An interrupted batch is sent again by the next process, so there is no need to outwait Redis. */
const STOP_MS = 2000;

/** A request waits only for this one local file. A relay then takes it to each worker's queue. */
export class Outbox {
  readonly #folder: EventFolder;
  readonly #lock: Lock;
  #relay: Pump | undefined;

  constructor(disk: Disk) {
    this.#folder = new EventFolder(disk, join(disk.root, 'outbox'));
    this.#lock = lockFor(disk, 'relay');
  }

  async publish(event: PecanEvent): Promise<void> {
    await this.#folder.add({ event });
    this.#relay?.wake();
  }

  startRelay(queues: Queues, workers: string[]): void {
    const send = async (batch: Entry[]): Promise<void> => {
      if (batch.length === 0) return;
      await Promise.all(workers.map((name) => queues.add(name, batch)));
      await Promise.all(batch.map((entry) => this.#folder.remove(entry)));
    };
    this.#relay = new Pump('events wait in the outbox', async (pump) => {
      if (!(await this.#lock.acquire())) return;
      const batch: Entry[] = [];
      for await (const entry of this.#folder.due()) {
        if (pump.isStopping || !this.#lock.isHeld) return;
        if (batch.push(entry) === BATCH) await send(batch.splice(0));
      }
      await send(batch);
    });
  }

  async stop(): Promise<void> {
    if (this.#relay) await within(STOP_MS, this.#relay.stop());
    await this.#lock.release();
  }
}
