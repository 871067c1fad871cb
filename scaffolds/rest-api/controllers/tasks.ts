import { abort, expose, RestController } from 'express-pecan';
import { z } from 'zod';
import { NewTask, Task, tasks } from '../model/tasks.js';

export class Tasks extends RestController {
  @expose('json', { returns: z.array(Task) })
  getAll() {
    return tasks.all();
  }

  @expose('json', { args: [{ id: z.int() }], returns: Task })
  getOne(id: number) {
    return tasks.find(id) ?? abort(404, 'No such task');
  }

  @expose('json', { body: NewTask, returns: Task, status: 201 })
  post(task: NewTask) {
    return tasks.save(task);
  }

  @expose('json', { args: [{ id: z.int() }], body: NewTask, returns: Task })
  put(id: number, task: NewTask) {
    return tasks.save(task, this.getOne(id).id);
  }

  @expose('json', { args: [{ id: z.int() }], status: 204 })
  delete(id: number) {
    tasks.remove(this.getOne(id).id);
  }
}
