import { and, eq, gt } from 'drizzle-orm';
import { abort, expose, idempotency, RestController } from 'express-pecan';
import { z } from 'zod';
import { db } from '../model/database.js';
import { Id, Text } from '../model/fields.js';
import { keyStore } from '../model/request-keys.js';
import { tasks } from '../model/tables.js';
import { user } from './accounts.js';

const NewTask = z
  .object({ title: Text.min(1).max(200), done: z.boolean().default(false) })
  .meta({ id: 'NewTask' });
type NewTask = z.infer<typeof NewTask>;
const Task = NewTask.extend({ id: Id }).meta({ id: 'Task' });

const Paging = z.object({
  limit: z.int().min(1).max(100).default(20),
  after: Id.optional().describe("The last page's `next`"),
});
const Page = z.object({ items: z.array(Task), next: Id.nullable().describe('It is null on the last page') });

/** Every query has this condition, so another user's task is a 404. */
const isMine = () => eq(tasks.ownerId, user.current().id);
const isMyTask = (id: number) => and(isMine(), eq(tasks.id, id));
const found = <Row>([row]: Row[]) => row ?? abort(404, 'No such task');

/** A client that sends an Idempotency-Key may repeat its request, and still adds one task. */
const once = idempotency({ scope: () => user.current().id, ...keyStore });

const ofTask = { args: [{ id: Id }], errors: { 404: 'You have no such task' } } as const;

export class Tasks extends RestController {
  @expose('json', { summary: 'List your tasks, a page at a time', query: Paging, returns: Page })
  async getAll({ limit, after = 0 }: z.infer<typeof Paging>) {
    // One row more than the limit shows whether there is another page.
    const rows = await db
      .current()
      .select()
      .from(tasks)
      .where(and(isMine(), gt(tasks.id, after)))
      .orderBy(tasks.id)
      .limit(limit + 1);
    return { items: rows.slice(0, limit), next: rows.length > limit ? rows[limit - 1].id : null };
  }

  @expose('json', { summary: 'Add a task', body: NewTask, returns: Task, status: 201, idempotency: once })
  async post(task: NewTask) {
    return found(
      await db
        .current()
        .insert(tasks)
        .values({ ...task, ownerId: user.current().id })
        .returning(),
    );
  }

  @expose('json', { ...ofTask, summary: 'Read a task', returns: Task })
  async getOne(id: number) {
    return found(await db.current().select().from(tasks).where(isMyTask(id)));
  }

  @expose('json', { ...ofTask, summary: 'Change a task', body: NewTask, returns: Task })
  async put(id: number, task: NewTask) {
    return found(await db.current().update(tasks).set(task).where(isMyTask(id)).returning());
  }

  @expose('json', { ...ofTask, summary: 'Remove a task', status: 204 })
  async delete(id: number) {
    found(await db.current().delete(tasks).where(isMyTask(id)).returning());
  }
}
