// A stand-in that keeps its data in memory. Put your database here.
import { z } from 'zod';

export const NewTask = z.object({ title: z.string().min(1), done: z.boolean().default(false) });
export type NewTask = z.infer<typeof NewTask>;

export const Task = NewTask.extend({ id: z.int() });
export type Task = z.infer<typeof Task>;

const stored = new Map<number, Task>();
let lastId = 0;

export const tasks = {
  all: () => [...stored.values()],
  find: (id: number) => stored.get(id),
  remove: (id: number) => stored.delete(id),

  save(fields: NewTask, id = ++lastId): Task {
    const task = { ...fields, id };
    stored.set(id, task);
    return task;
  },
};
