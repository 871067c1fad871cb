import { expose, invalid, redirect, transactionsFor, when } from 'express-pecan';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen, routerOf } from '../support/http.js';
import { openPage, photograph, startPostgres } from './servers.js';

const MARKUP = '<img src=x onerror="document.title=1">';
const formFor = (
  count,
) => `<meta charset="utf-8"><title>Join</title><h1>${count} visits</h1><form method="post">
  <input name="name"> <input type="password" name="password"> <input type="hidden" name="about" data-refill>
  <input type="checkbox" name="news" value="true"><input type="hidden" name="news" value="false"> <button>Join</button></form>`;

test('in Chromium, a form that invalid refuses comes back filled, and nothing of it is stored', async () => {
  const pool = new pg.Pool({ connectionString: await startPostgres() });
  onTestFinished(() => pool.end());
  await pool.query('create table users (name text unique); create table visits (name text)');
  await pool.query('insert into users values ($1)', [MARKUP]);
  const db = transactionsFor.pg(pool);
  const body = z.object({ name: z.string(), password: z.string(), about: z.string(), news: z.boolean() });
  async function save({ name, password }) {
    await db.current().query('insert into visits values ($1)', [name]);
    if (password !== 'right') invalid('Wrong password');
    await db
      .current()
      .query('insert into users values ($1)', [name])
      .catch(() => invalid({ name: `${name} is taken` }));
    redirect('/join');
  }
  const root = {
    join: expose(async () => formFor((await db.current().query('table visits')).rowCount)),
    save: when('join', 'POST', { body, errorHandler: '/join', fillForm: true }, save),
  };
  const app = await listen(appOf(routerOf(root, { hooks: [db] })));

  const page = await openPage();
  async function submit(password) {
    await page.fill('[name=password]', password);
    await Promise.all([page.waitForEvent('load'), page.click('button')]);
  }
  await page.goto(`${app.url}/join`);
  await page.fill('[name=name]', MARKUP);
  await page.check('[type=checkbox]');
  await page.$eval('[name=about]', (input) => {
    input.value = '<p>"Hi"</p>';
  });
  for (const [password, place, message] of [
    ['wrong', 'form > :first-child', 'Wrong password'],
    ['right', '[name=name] + .error-message', `${MARKUP} is taken`],
  ]) {
    await submit(password);
    const values = await Promise.all(
      ['name', 'password', 'about'].map((name) => page.inputValue(`[name=${name}]`)),
    );
    expect([...values, await page.isChecked('[type=checkbox]')]).toEqual([MARKUP, '', '<p>"Hi"</p>', true]);
    expect([
      await page.textContent(place),
      await page.textContent('h1'),
      await page.locator('img').count(),
    ]).toEqual([message, '0 visits', 0]);
  }
  await photograph(page, 'invalid');
  expect((await pool.query('table visits')).rows).toEqual([]);

  await page.fill('[name=name]', 'Ann');
  await submit('right');
  expect(await page.textContent('h1')).toBe('1 visits');
});
