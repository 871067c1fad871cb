import { chmodSync, linkSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { context, expose, uploads } from 'express-pecan';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { serveTree } from '../support/http.js';

async function upload(target, beforeSaving = (_spool) => {}) {
  const directory = tempFolder();
  const index = expose({ methods: ['POST'] }, () => {
    beforeSaving(directory);
    return context().body.file.saveTo(target);
  });
  const app = await serveTree({ index }, { use: [uploads({ directory })] });
  return (await app.post('/').attach('file', Buffer.alloc(2_000_000), 'a')).status;
}

test('a save that fails leaves the file that was there, and nothing else', async () => {
  const folder = tempFolder({ cover: 'old' });
  expect(await upload(join(folder, 'cover'), (spool) => rmSync(join(spool, readdirSync(spool)[0])))).toBe(
    500,
  );
  expect([readdirSync(folder), readFileSync(join(folder, 'cover'), 'utf8')]).toEqual([['cover'], 'old']);
});

test("a save goes through a link, and keeps the old file's mode", async () => {
  const folder = tempFolder({ cover: 'old' });
  chmodSync(join(folder, 'cover'), 0o640);
  symlinkSync('cover', join(folder, 'link'));
  expect(await upload(join(folder, 'link'))).toBe(204);
  const { size, mode } = statSync(join(folder, 'cover'));
  expect([size, mode & 0o777, readdirSync(folder)]).toEqual([2_000_000, 0o640, ['cover', 'link']]);
});

test('a save reaches every name of a file', async () => {
  const folder = tempFolder({ cover: 'old' });
  linkSync(join(folder, 'cover'), join(folder, 'other'));
  await upload(join(folder, 'cover'));
  expect(statSync(join(folder, 'other')).size).toBe(2_000_000);
});
