import assert from 'node:assert/strict';
import { test } from 'node:test';
import request from 'supertest';
import { app } from './app.js';

const { db } = await import('../model/database.js');
const { forgetOldKeys } = await import('../model/request-keys.js');
const { requestKeys } = await import('../model/tables.js');

async function signUp(name: string) {
  const credentials = { name, password: 'a long password' };
  await request(app).post('/accounts').send(credentials).expect(201);
  const { body } = await request(app).post('/sessions').send(credentials).expect(201);
  return request.agent(app).auth(body.token, { type: 'bearer' });
}

test('a task can be made, changed and removed, by its owner alone', async () => {
  const [ann, bo] = [await signUp('ann'), await signUp('bo')];
  const { body: task } = await ann.post('/tasks').send({ title: 'Shell pecans' }).expect(201);
  await ann
    .put(`/tasks/${task.id}`)
    .send({ ...task, done: true })
    .expect(200);
  await request(app).get('/tasks').expect(401);
  await bo.delete(`/tasks/${task.id}`).expect(404);
  await bo.get('/tasks').expect(200, { items: [], next: null });
  await ann.get('/tasks').expect(200, { items: [{ ...task, done: true }], next: null });
  await ann.delete(`/tasks/${task.id}`).expect(204);
  await ann.get(`/tasks/${task.id}`).expect(404);
});

test('a request that is repeated with its key adds one task, until the key is old', async () => {
  const ed = await signUp('ed');
  const add = () => ed.post('/tasks').set('Idempotency-Key', 'first').send({ title: 'Pay' }).expect(201);
  const { body: task } = await add();
  await forgetOldKeys();
  await add().expect(task);
  await db.run((tx) => tx.update(requestKeys).set({ created: new Date(0) }));
  await forgetOldKeys();
  assert.notEqual((await add()).body.id, task.id);
});

test('the list comes in pages', async () => {
  const di = await signUp('di');
  for (const title of ['a', 'b', 'c']) await di.post('/tasks').send({ title }).expect(201);
  const { body: first } = await di.get('/tasks?limit=2').expect(200);
  const { body: last } = await di.get(`/tasks?limit=2&after=${first.next}`).expect(200);
  assert.deepEqual(
    [first.items.length, last.items.length, last.items[0].title, last.next],
    [2, 1, 'c', null],
  );
});

test('bad input, a taken name and a wrong password are refused', async () => {
  await signUp('cy');
  const { body } = await request(app).post('/accounts').send({ name: 'cy', password: 'short' }).expect(400);
  assert.deepEqual(body.errors[0].path, ['password']);
  const other = { name: 'cy', password: 'another password' };
  await request(app)
    .post('/accounts')
    .send(other)
    .expect(409, /"field":"name"/);
  await request(app).post('/sessions').send(other).expect(401);
});

// This comes last, since it locks this address out.
test('guessing passwords ends in a 429', async () => {
  const guess = () => request(app).post('/sessions').send({ name: 'nobody', password: 'just a guess' });
  for (let count = 0; count < 10; count++) await guess();
  await guess().expect(429).expect('Content-Type', /json/).expect('Retry-After', /\d+/);
});
