import { abort, context, expose, RestController, secure } from 'express-pecan';
import { z } from 'zod';
import { NewTask, Task, tasks } from '../model/tasks.js';
import { user } from './accounts.js';

const findTask = (id: number) => tasks.find(id) ?? abort(404, 'No such task');

/** `route.ids` holds only what the path says, so no query or body can change which task is checked. */
export function isOwner(): boolean {
  return (
    findTask(Number(context().route.ids[0])).ownerId === user.current().id || abort(403, 'Not your task')
  );
}

const ofTask = {
  args: [{ id: z.int() }],
  errors: { 403: "It is someone else's", 404: 'No such task' },
} as const;

export class Tasks extends RestController {
  @expose('json', { summary: 'List your tasks', returns: z.array(Task) })
  getAll() {
    return tasks.of(user.current().id);
  }

  @expose('json', { summary: 'Add a task', body: NewTask, returns: Task, status: 201 })
  post(task: NewTask) {
    return tasks.save(user.current().id, task);
  }

  @secure(isOwner)
  @expose('json', { ...ofTask, summary: 'Read a task', returns: Task })
  getOne(id: number) {
    return findTask(id);
  }

  @secure(isOwner)
  @expose('json', { ...ofTask, summary: 'Change a task', body: NewTask, returns: Task })
  put(id: number, task: NewTask) {
    return tasks.save(user.current().id, task, id);
  }

  @secure(isOwner)
  @expose('json', { ...ofTask, summary: 'Remove a task', status: 204 })
  delete(id: number) {
    tasks.remove(id);
  }
}
