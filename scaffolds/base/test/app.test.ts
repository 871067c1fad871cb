import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadTestApp, rendered } from 'express-pecan/testing';
import request from 'supertest';
import config from '../pecan.config.js';

const app = request(await loadTestApp(config));

test('a note that is posted shows on the home page', async () => {
  await app.post('/').type('form').send({ text: 'Hello' }).expect(303);
  const response = await app.get('/').expect(200, /Hello/);
  assert.deepEqual(rendered(response), { template: 'index.html', namespace: { notes: [{ text: 'Hello' }] } });
});

test('an empty note comes back with a message', async () => {
  await app
    .post('/')
    .type('form')
    .send({ text: '' })
    .expect(400, /Write something/);
});

test('an unknown URL shows the error page', async () => {
  assert.equal(rendered(await app.get('/no-such-page').expect(404)).template, 'error.html');
});
