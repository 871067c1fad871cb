import { configOf } from '../app/config.js';
import type { Hook } from '../hooks/hook.js';
import { emptyFields } from '../plugins/events/destination.js';
import { defaultAuthor, EventHook } from '../plugins/events/event-hook.js';
import type { PecanEvent } from '../plugins/plugin.js';
import type { Context } from '../request/context.js';

function authorOf(state: Context): unknown {
  return (configOf(state.req.app)?.notifications?.author ?? defaultAuthor)(state);
}

/**
 * Returns a hook whose `events` lists what requests have published, by the time that each is answered.
 * @example
 * const recorder = recordEvents();
 * const app = await loadTestApp({ ...config, app: { ...config.app, hooks: [db, recorder] } });
 */
export function recordEvents(): Hook & { readonly events: PecanEvent[] } {
  const events: PecanEvent[] = [];
  return Object.assign(new EventHook({ publish: (published) => events.push(...published) }, authorOf), {
    events,
  });
}

/**
 * Returns a whole event with these fields, for a worker's unit test.
 * @example await new Mailer().handle(testEvent({ name: 'issue.opened', data: { id: 7 } }));
 */
export function testEvent(fields: Partial<PecanEvent> = {}): PecanEvent {
  return {
    ...emptyFields(),
    method: 'POST',
    path: '/',
    status: 200,
    ...(fields.name !== undefined && { data: null }),
    ...fields,
  };
}
