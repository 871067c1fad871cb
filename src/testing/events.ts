import { randomUUID } from 'node:crypto';
import type { Hook } from '../hooks/hook.js';
import { EventHook } from '../plugins/events/event-hook.js';
import type { PecanEvent } from '../plugins/plugin.js';

/**
 * Returns a hook whose `events` lists what requests have published, by the time that each is answered.
 * @example
 * const recorder = recordEvents();
 * const app = await loadTestApp({ ...config, app: { ...config.app, hooks: [db, recorder] } });
 */
export function recordEvents(): Hook & { readonly events: PecanEvent[] } {
  const events: PecanEvent[] = [];
  return Object.assign(
    new EventHook({ publish: (event) => events.push(event), isInTransaction: false }, undefined),
    { events },
  );
}

/**
 * Returns a whole event with these fields, for a worker's unit test.
 * @example await new Mailer().handle(testEvent({ name: 'issue.opened', data: { id: 7 } }));
 */
export function testEvent(fields: Partial<PecanEvent> = {}): PecanEvent {
  return {
    id: randomUUID(),
    time: new Date().toISOString(),
    author: null,
    method: 'POST',
    path: '/',
    status: 200,
    resource: null,
    resourceId: null,
    subResource: null,
    subResourceId: null,
    resourceBefore: null,
    resourceAfter: null,
    ...(fields.name !== undefined && { data: null }),
    ...fields,
  };
}
