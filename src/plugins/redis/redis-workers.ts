import { randomUUID } from 'node:crypto';
import { report } from '../../core/report.js';
import type { WorkerRecords } from '../backend.js';
import { encodeEpoch } from '../formats.js';
import type { Connection } from './connection.js';

/**
 * Keeps the workers' records in a hash. If Redis comes back empty, each process puts back those that it knew, or a
 * worker elsewhere would miss every event until its next heartbeat. A key that is set only once shows such a loss.
 */
export function redisWorkers({ client, prefix }: Connection): WorkerRecords {
  const [key, epochKey] = [`${prefix}:workers`, `${prefix}:epoch`];
  let known: { epoch: string; records: Record<string, string> } | undefined;
  return {
    async read() {
      // The epoch is read last, so that a loss between the two commands shows too.
      let [records, epoch] = await Promise.all([client.hgetall(key), client.get(epochKey)]);
      const last = known;
      if (last && last.epoch !== epoch) {
        report(
          'Redis has lost its list of workers',
          'The list is restored. Events that were queued there are gone.',
        );
        await Promise.all(Object.entries(last.records).map(([name, text]) => client.hsetnx(key, name, text)));
        records = { ...last.records, ...records };
      }
      epoch ??= await client.setnx(epochKey, encodeEpoch(randomUUID())).then(() => client.get(epochKey));
      known = { epoch: epoch ?? '', records };
      return records;
    },
    write: (name, text) => client.hset(key, name, text),
    remove: (name) => client.hdel(key, name),
  };
}
