// Where events go, and how they get there from a run or a plugin's call.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { shared } from '../../core/registry.js';
import { reporting } from '../../core/report.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { PecanEvent } from '../plugin.js';

/** The outbox, pg-boss or the application's own `publish`. */
export interface Destination {
  /** Resolves once the events are safe, or will be with the commit of `transaction`, which must be one that `join` returned. */
  publish(events: PecanEvent[], transaction?: Transaction<unknown>): unknown;
  /** If true, `publish` is always called before the commit, and its failure fails the work. */
  isInTransaction?: boolean;
  /** Returns the one of these transactions in which it can publish. */
  join?(open: Transaction<unknown>[]): Transaction<unknown> | undefined;
}

/** The arguments of one call of `emit`. */
export interface Emitted {
  name: string;
  data: unknown;
}

/** One call of a plugin's `run` or `handle`. */
export interface Call {
  destination: Destination | undefined;
  requestId: PecanEvent['requestId'];
  /** What it has emitted outside its runs. It is unset once the call is over. */
  emitted: Emitted[] | undefined;
}

export const calls = shared('plugin calls', () => new AsyncLocalStorage<Call>());

/** A run outside requests and plugins publishes to the first of these. */
export const defaultDestinations = shared('event destinations', (): Destination[] => []);

/** Returns the fields of an event that no request has made. */
export function emptyFields(requestId?: PecanEvent['requestId']): PecanEvent {
  return {
    id: randomUUID(),
    time: new Date().toISOString(),
    author: null,
    method: '',
    path: '',
    status: 0,
    resource: null,
    resourceId: null,
    subResource: null,
    subResourceId: null,
    resourceBefore: null,
    resourceAfter: null,
    ...(requestId !== undefined && { requestId }),
  };
}

export function eventsOf(fields: PecanEvent, emitted: readonly Emitted[]): PecanEvent[] {
  return emitted.map(({ name, data }) => ({ ...fields, id: randomUUID(), name, data }));
}

/** A destination, and how to describe the work that publishes to it. */
export interface Publisher {
  destination: Destination;
  describe(): PecanEvent | Promise<PecanEvent>;
}

const unpublished = new WeakMap<object, Emitted[]>();

/** Publishes in the transaction where the destination can, and otherwise just after its commit. */
export function publishWith(transaction: Transaction<unknown>, publishers: Publisher[], one: Emitted): void {
  if (!transaction.isOpen) throw transaction.whyNotOpen();
  const waiting = unpublished.get(transaction);
  if (waiting) return void waiting.push(one);
  const emitted = [one];
  unpublished.set(transaction, emitted);
  async function publish(): Promise<void> {
    unpublished.delete(transaction);
    for (const { destination, describe } of publishers) {
      const events = eventsOf(await describe(), emitted);
      if (destination.isInTransaction || destination.join?.([transaction]))
        await destination.publish(events, transaction);
      else
        transaction.afterCommit(() =>
          reporting("a run's events are lost", () => destination.publish(events)),
        );
    }
  }
  // An application's `publish` looks for the transaction in its async context.
  transaction.beforeCommit(AsyncResource.bind(publish));
}
