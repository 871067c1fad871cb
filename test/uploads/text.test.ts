import { expose, UploadedFile, uploads } from 'express-pecan';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { serveTree } from '../support/http.js';

const CSV = 'name;price\r\nCafé;3 €\r\n';
const ANSI = Buffer.from('name;price\r\nCaf\xe9;3 \x80\r\n', 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');

async function read(bytes, contentType, options = undefined) {
  const body = z.object({ csv: z.instanceof(UploadedFile) });
  const app = await serveTree({
    read: expose('json', { body, use: [uploads()] }, ({ csv }) => csv.text(options)),
  });
  return app.post('/read').attach('csv', bytes, { filename: 'prices.csv', contentType });
}

test.each([
  ["Notepad's UTF-8", Buffer.from(CSV), 'text/csv'],
  ["Excel's CSV UTF-8", Buffer.from(`\ufeff${CSV}`), 'application/vnd.ms-excel'],
  ["Excel's Unicode text", utf16(`\ufeff${CSV}`), 'text/plain'],
  ["Notepad's UTF-16 BE", utf16(`\ufeff${CSV}`).swap16(), 'text/plain'],
  ['UTF-16 without a mark', utf16(CSV), 'text/csv'],
  ['a declared charset', ANSI, 'text/csv; charset=windows-1252'],
  ['a mark, against a declared charset', Buffer.from(`\ufeff${CSV}`), 'text/csv; charset=windows-1252'],
])('%s is read, whatever the fallback', async (_name, bytes, type) => {
  for (const options of [undefined, { fallback: 'shift_jis' }])
    expect((await read(bytes, type, options)).body).toBe(CSV);
});

test("Excel's plain CSV is read with the fallback, and otherwise refused with the cause", async () => {
  expect((await read(ANSI, 'text/csv', { fallback: 'windows-1252' })).body).toBe(CSV);
  const { status, body } = await read(ANSI, 'text/csv');
  expect([status, body.errors]).toEqual([
    400,
    [{ in: 'body', path: ['csv'], message: expect.stringMatching(/"prices.csv" is not valid UTF-8/) }],
  ]);
});

test.each([
  ['a workbook', Buffer.from('PK\x03\x04\x14\x00\x06\x00\xff\x00', 'latin1'), 'text/csv', /not text/],
  ['cut UTF-16', utf16(`\ufeff${CSV}`).subarray(0, -1), 'text/csv', /UTF-16/],
  ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), 'text/csv', /UTF-32/],
  ['an unknown charset', ANSI, 'text/csv; charset=klingon', /KLINGON/],
])('%s is a 400 that names the cause', async (_name, bytes, type, cause) => {
  const { status, body } = await read(bytes, type, { fallback: 'windows-1252' });
  expect([status, body.detail]).toEqual([400, expect.stringMatching(cause)]);
});

test("a fallback that is no charset is the app's mistake", async () => {
  expect((await read(Buffer.from(CSV), 'text/csv', { fallback: 'ansi' })).body).toEqual({
    forwarded: 'PECAN_INVALID_OPTION',
  });
});

test.each([
  [{}, 10, 200],
  [{}, 11, 413],
  [{ textSize: '1mb' }, 2, 413],
  [{ fieldSize: '12mb' }, 11, 200],
])('with the limits %j, %i text fields of a million bytes get a %i', async (limits, count, status) => {
  const app = await serveTree({
    save: expose('json', { use: [uploads({ limits })], methods: ['POST'] }, () => 'ok'),
  });
  const { body } = await app
    .post('/save')
    .field('text', Array(count).fill('a'.repeat(1e6)))
    .expect(status);
  if (status === 413) expect(body.detail).toContain('textSize');
});

test('the fields that are read as JSON have one limit between them', async () => {
  const body = z.object({ lists: z.array(z.array(z.int())) });
  const app = await serveTree({ save: expose('json', { body, use: [uploads()] }, () => 'ok') });
  const list = (n) => JSON.stringify(Array(200_000).fill(n));
  await app.post('/save').field('lists', [1, 2].map(list)).expect(200);
  await app.post('/save').field('lists', [1, 2, 3].map(list)).expect(413);
});
