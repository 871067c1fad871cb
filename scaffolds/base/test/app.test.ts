import assert from 'node:assert/strict';
import { test } from 'node:test';
import { newVisitor } from './visitor.js';

test('a note that is posted shows on the home page, with a message that shows once', async () => {
  const ann = newVisitor();
  assert.equal((await ann.submit('/', { text: 'Hello' })).status, 302);
  await ann.get('/').expect(200, /Your note is saved.*<li>Hello/s);
  assert.doesNotMatch((await ann.get('/')).text, /Your note is saved/);
});

test('an empty note comes back with a message', async () => {
  const { status, text } = await newVisitor().submit('/', { text: '' });
  assert.equal(status, 400);
  assert.match(text, /Write something first/);
});

test('a form without its CSRF token is refused', async () => {
  await newVisitor()
    .post('/')
    .type('form')
    .send({ text: 'Forged' })
    .expect(403, /no valid _csrf field/);
});

test('an unknown URL shows the error page', async () => {
  await newVisitor()
    .get('/no-such-page')
    .expect(404, /There is no such page/);
});
