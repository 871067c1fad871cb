import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { uploads } from 'express-pecan';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, listen, showError } from '../support/http.js';
import { describeBody, sha } from '../support/multipart.js';
import { serveExample, succeed } from '../support/processes.js';
import { openPage, photograph } from './servers.js';

const NAME = '履歴書 "final" é;=.bin';
const AT_LIMIT = randomBytes(2 * 2 ** 20);
const OVER_LIMIT = Buffer.concat([AT_LIMIT, Buffer.alloc(1)]);
const FORM = `<meta charset="utf-8"><form method="post" enctype="multipart/form-data">
  <input name='題"' value="値"><input type="file" name="file"><input type="file" name="unused"><button>Send</button></form>`;

const CLIENTS = {
  async curl(url, content) {
    const file = join(tempFolder({ [NAME]: content }), NAME).replaceAll('"', '\\"');
    return succeed('curl', ['-sS', '--noproxy', '*', '-F', '題"=値', '-F', `file=@"${file}"`, url]);
  },
  async Chromium(url, buffer) {
    const page = await openPage();
    await page.goto(url);
    await page.setInputFiles('[name=file]', { name: NAME, mimeType: 'application/octet-stream', buffer });
    const [response] = await Promise.all([page.waitForNavigation(), page.click('button')]);
    return response.text();
  },
};

test.each(Object.keys(CLIENTS))(
  '%s uploads a file at its limit with its names intact, and one byte more is refused',
  async (client) => {
    const { url } = await listen(
      appOf()
        .get('/', (_req, res) => res.send(FORM))
        .post('/', uploads({ limits: { fileSize: '2mb' } }), describeBody)
        .use(showError),
    );
    expect(JSON.parse(await CLIENTS[client](url, AT_LIMIT))).toEqual({
      '題"': '値',
      file: { name: NAME, type: 'application/octet-stream', size: AT_LIMIT.length, sha: sha(AT_LIMIT) },
    });
    expect(await CLIENTS[client](url, OVER_LIMIT)).toContain('over the fileSize limit');
  },
);

test('the bookstore: a wrong form comes back filled in, a right one adds a book with its cover', async () => {
  const { url } = await serveExample('bookstore');
  const page = await openPage({ httpCredentials: { username: 'staff', password: 'pecan' } });
  const submit = async () =>
    (await Promise.all([page.waitForNavigation(), page.click('button')]))[0].status();
  const title = '"><script>document.title="run"</script>';
  const blurb = '\n</textarea><b>bold</b>';
  await page.goto(url);
  const picture = await page.locator('.cover').first().screenshot();
  await page.click('text=Add a book');
  await page.fill('[name=title]', title);
  await page.selectOption('[name=authorId]', { label: 'Jules Verne' });
  await page.fill('[name=year]', '1066');
  await page.check('[name=signed]');
  await page.fill('[name=blurb]', blurb);
  await page.setInputFiles('[name=cover]', {
    name: 'notes.txt',
    mimeType: 'text/plain',
    buffer: Buffer.from('x'),
  });

  expect(await submit()).toBe(400);
  await photograph(page, 'bookstore-form');
  expect(
    await Promise.all(
      ['title', 'authorId', 'year', 'stock', 'blurb'].map((name) => page.inputValue(`[name=${name}]`)),
    ),
  ).toEqual([title, '3', '1066', '', blurb]);
  expect([await page.isChecked('[name=signed]'), await page.title()]).toEqual([
    true,
    'Add a book · Pecan Books',
  ]);
  expect(
    await page
      .locator('label:has(.error-message) > [name]')
      .evaluateAll((fields) => fields.map(({ name }) => name)),
  ).toEqual(['year', 'stock', 'cover']);

  await page.fill('[name=year]', '1870');
  await page.fill('[name=stock]', '3');
  await page.setInputFiles('[name=cover]', { name: '表紙.png', mimeType: 'image/png', buffer: picture });
  expect(await submit()).toBe(200);
  expect(await page.textContent('h1')).toBe(title);
  expect(
    await page.locator('img.cover').evaluate((image) => image.decode().then(() => image.naturalWidth)),
  ).toBeGreaterThan(100);
  await page.goto(url);
  await photograph(page, 'bookstore-shelf');

  expect((await page.goto(`${url}/no/such/page`)).status()).toBe(404);
  expect(await page.textContent('main')).toMatch(/Not on our shelves\s+There is nothing at \/no\/such\/page/);
  expect(await page.locator('header').evaluate((header) => globalThis.getComputedStyle(header).display)).toBe(
    'flex',
  );
  await photograph(page, 'bookstore-404');
});

test("the bookstore: a book's page follows its stock, and a title stays text", async () => {
  const { url } = await serveExample('bookstore');
  const page = await openPage();
  const api = (method, path, body?) =>
    fetch(`${url}/api/authors/${path}`, {
      method,
      body: JSON.stringify(body),
      headers: { 'Content-Type': 'application/json', Authorization: `Basic ${btoa('staff:pecan')}` },
    });
  await page.goto(`${url}/books/1/`);
  expect(await page.textContent('output')).toBe('4');
  await api('POST', '1/books/1/order');
  await page.waitForSelector('output:text-is("3")');

  const title = '<b>Emma</b>\n\nevent: stock\ndata: {"stock":99}';
  await api('PUT', '1/books/1', { title, year: 1815, stock: 8 });
  await page.waitForSelector('output:text-is("8")');
  expect([await page.textContent('h1'), await page.locator('h1 b').count()]).toEqual([title, 0]);
  await photograph(page, 'bookstore-stock');
});

test('the ajax page shows a project, and an error for an unknown id', async () => {
  const { url } = await serveExample('ajax');
  const page = await openPage({ viewport: { width: 700, height: 330 } });
  await page.goto(url);
  const [response] = await Promise.all([page.waitForResponse('**/projects/?id=0'), page.click('button')]);
  expect(await response.json()).toEqual({ name: 'Orchard', language: 'TypeScript' });
  await page.waitForSelector('output:text("Orchard, written in TypeScript")');
  await page.fill('input', '<b>9');
  await page.click('button');
  expect(await page.textContent('output.error')).toBe('There is no project <b>9.');
  await photograph(page, 'ajax');
});
