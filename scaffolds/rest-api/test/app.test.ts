import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadTestApp } from 'express-pecan/testing';
import request from 'supertest';
import config from '../pecan.config.js';

const app = request(await loadTestApp(config));

test('a task can be made, changed and removed', async () => {
  const { body: task } = await app.post('/tasks').send({ title: 'Shell pecans' }).expect(201);
  await app
    .put(`/tasks/${task.id}`)
    .send({ ...task, done: true })
    .expect(200);
  await app.get('/tasks').expect(200, [{ ...task, done: true }]);
  await app.delete(`/tasks/${task.id}`).expect(204);
  await app.get(`/tasks/${task.id}`).expect(404);
});

test('bad input is refused with its place', async () => {
  const { body } = await app.post('/tasks').send({ title: 7 }).expect(400);
  assert.deepEqual(body.errors[0].path, ['title']);
});

test('the API describes itself', async () => {
  const { body } = await app.get('/openapi.json').expect(200);
  assert.ok(body.paths['/tasks/{id}'].put);
});
