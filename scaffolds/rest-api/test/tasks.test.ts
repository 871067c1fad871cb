import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withContext } from 'express-pecan/testing';
import { user } from '../controllers/accounts.js';
import { isOwner } from '../controllers/tasks.js';
import { tasks } from '../model/tasks.js';

test('isOwner passes for the owner alone', () => {
  const task = tasks.save(1, { title: 'Shell pecans', done: false });
  const checkAs = (id: number) =>
    withContext({ route: { ids: [String(task.id)] }, provide: [[user, { id }]] }, isOwner);
  assert.equal(checkAs(1), true);
  assert.throws(() => checkAs(2), { status: 403 });
});
