import type { PecanEvent } from '../plugin.js';

/**
 * Add your events' names here, each with the type of its data. `emit` and `defineWorker` then take no others.
 * @example
 * declare module 'express-pecan/plugins' {
 *   interface PecanEvents { 'invoice.paid': { id: number } }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- Applications add the members.
export interface PecanEvents {}

/** The data of each event, by name. Until some are declared, any name will do. */
export type EventData = [keyof PecanEvents] extends [never] ? Record<string, unknown> : PecanEvents;

/** A name that `emit` takes. */
export type EventName = keyof EventData & string;

/** An event from `emit`, with one of these names. */
export type NamedEvent<Name extends EventName> = Name extends unknown
  ? PecanEvent & { name: Name; data: EventData[Name] }
  : never;

/** What a worker without `events` is given. */
export type UnfilteredEvent = [keyof PecanEvents] extends [never]
  ? PecanEvent
  : NamedEvent<EventName> | (PecanEvent & { name?: undefined; data?: undefined });
