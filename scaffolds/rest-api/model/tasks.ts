// A stand-in that keeps its data in memory. Put your database here.
import { z } from 'zod';

export const NewTask = z
  .object({ title: z.string().min(1), done: z.boolean().default(false) })
  .meta({ id: 'NewTask' });
export type NewTask = z.infer<typeof NewTask>;

export const Task = NewTask.extend({ id: z.int() }).meta({ id: 'Task' });
type StoredTask = z.infer<typeof Task> & { ownerId: number };

const stored = new Map<number, StoredTask>();
let lastId = 0;

export const tasks = {
  of: (ownerId: number) => [...stored.values()].filter((task) => task.ownerId === ownerId),
  find: (id: number) => stored.get(id),
  remove: (id: number) => stored.delete(id),

  save(ownerId: number, fields: NewTask, id = ++lastId): StoredTask {
    const task = { ...fields, id, ownerId };
    stored.set(id, task);
    return task;
  },
};
