import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadTestApp } from 'express-pecan/testing';
import request from 'supertest';
import config from '../pecan.config.js';

const app = await loadTestApp(config);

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
  await bo.delete(`/tasks/${task.id}`).expect(403);
  await bo.get('/tasks').expect(200, []);
  await ann.get('/tasks').expect(200, [{ ...task, done: true }]);
  await ann.delete(`/tasks/${task.id}`).expect(204);
  await ann.get(`/tasks/${task.id}`).expect(404);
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
