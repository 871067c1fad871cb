import { context, expose } from 'express-pecan';
import fc from 'fast-check';
import { parseFragment } from 'parse5';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { tempFolder } from '../support/files.js';
import { appOf, listen, routerOf, serveTree } from '../support/http.js';

const bad = (message) =>
  z
    .string()
    .optional()
    .refine(() => false, message);
const saving = (fields) =>
  expose(
    { body: z.object({ ...fields, unseen: z.string() }), errorHandler: '/page', fillForm: true },
    () => {},
  );
const note = (message) => `<span class="error-message">${message}</span>`;

async function filled(html, sent, fields = {}, query = '') {
  const app = await serveTree({ page: expose(() => html), save: saving(fields) });
  return (await app.post(`/save${query}`).type('form').send(sent).expect(400)).text;
}

test.each([
  [
    '<input value="1"name="secretary"><input type=radio name=a checked="checked"id=z>',
    'secretary=2',
    '<input value="2"name="secretary"><input type=radio name=a id=z>',
  ],
  ['<INPUT NAME=a type=email>', 'a=1', '<INPUT NAME=a type=email value="1">'],
  [`<input value='old' name="a" />`, 'a=', '<input value="" name="a" />'],
  [
    '<input name=a value=old><input name=b value=old>',
    'a="><b>%26$1',
    '<input name=a value="&quot;&gt;&lt;b&gt;&amp;$1"><input name=b value=old>',
  ],
  [
    '<input name="a[]"><input name="a[]">',
    'a[]=1&a[]=2',
    '<input name="a[]" value="1"><input name="a[]" value="2">',
  ],
  [
    '<textarea name=a>old</textarea>',
    'a=%0A</textarea>',
    '<textarea name=a>\n\n&lt;/textarea&gt;</textarea>',
  ],
  [
    '<input type=checkbox name=a><input checked type=checkbox name=b>',
    'a=on',
    '<input type=checkbox name=a checked><input type=checkbox name=b>',
  ],
  [
    '<input type=hidden name=a value=off><input type=checkbox name=a>',
    'a=off&a=on',
    '<input type=hidden name=a value=off><input type=checkbox name=a checked>',
  ],
  [
    '<input type=checkbox name=a value=1><input type=checkbox name=a value=2><input name=a>',
    'a=2&a=other',
    '<input type=checkbox name=a value=1><input type=checkbox name=a value=2 checked><input name=a value="other">',
  ],
  [
    '<input type=radio name=a value=1 checked><input type=radio name=a value=2>',
    'a=2',
    '<input type=radio name=a value=1><input type=radio name=a value=2 checked>',
  ],
  [
    '<select name=a><option selected>1<optgroup><option> x\n y </select>',
    'a=x+y',
    '<select name=a><option>1<optgroup><option selected> x\n y </select>',
  ],
  [
    '<select name=a multiple><option value=1><option value=2 selected><option value=3></select>',
    'a=1&a=3',
    '<select name=a multiple><option value=1 selected><option value=2><option value=3 selected></select>',
  ],
  [
    '\ufeff<p>é😀\r\n<table><tr><td><input name="é"></table>',
    '%C3%A9=%C3%B8',
    '\ufeff<p>é😀\r\n<table><tr><td><input name="é" value="ø"></table>',
  ],
])('%j is refilled', async (html, sent, expected) => {
  expect(await filled(html, sent)).toBe(expected);
});

test.each([
  '<input type=password name=a><input type=hidden name=a value=token>',
  '<input type=file name=a><input type=submit name=a value=Go>',
  '<input name=a data-static><div data-static><input name=a></div>',
  '<input name=newPassword><input name=userpass>',
  '<select name=a><option data-static selected>3</select>',
  '<fieldset disabled><input type=checkbox name=b checked></fieldset>',
  '<!-- <input name=a> --><script>"<input name=a>"</script><template><input name=a></template>',
])('%j is left alone', async (html) => {
  expect(await filled(html, 'a=1&a=2&newPassword=x&userpass=x')).toBe(html);
});

test('only the form that was sent is filled', async () => {
  const form = (id, name, box) =>
    `<form><input type=hidden name=id value=${id}><input name=a${name}><input type=checkbox name=b${box}></form>`;
  const search = '<form id=find></form><input form=find type=checkbox name=all checked>';
  expect(await filled(search + form(1, '', ' checked') + form(2, '', ' checked'), 'id=2&a=x')).toBe(
    search + form(1, '', ' checked') + form(2, ' value="x"', ''),
  );
});

test('a bad field is marked, and its message follows it as text', async () => {
  const html =
    '<input name=a aria-invalid=false><select name=b></select><input type=radio name=c><input type=radio name=c><input type=password name=d>';
  expect(
    await filled(html, 'a=1&b=1&c=1&d=1', { a: bad('<A>'), b: bad('B'), c: bad('C'), d: bad('D') }),
  ).toBe(
    `<input name=a aria-invalid="true" value="1">${note('&lt;A&gt;')}<select name=b aria-invalid="true"></select>${note('B')}` +
      `<input type=radio name=c aria-invalid="true"><input type=radio name=c aria-invalid="true">${note('C')}<input type=password name=d>${note('D')}`,
  );
});

test('the message goes to the item that is bad, however the items are numbered', async () => {
  const n = z.int('N');
  const html =
    '<input name="a[3][n]"><input name="a[8][n]"><input name=b><input name=b><input name=c-1><input name=c-2>';
  const page = await filled(html, 'a[3][n]=1&a[8][n]=x&b=x&b=1&c-1=x&c-2=1', {
    a: z.array(z.object({ n })),
    b: z.array(n),
    c: z.array(n),
  });
  expect(page.match(/<input[^>]*>(<span)?/g).map((tag) => tag.endsWith('<span'))).toEqual([
    false,
    true,
    true,
    false,
    true,
    false,
  ]);
});

test('it works under any view engine, and does not repeat a message that the template shows', async () => {
  const html = '<input name=a><input name=b>';
  const views = tempFolder({ 'own.html': `${html}{{ errorFor('a') }}`, 'host.ejs': html });
  const pages = {
    nunjucks: expose('own.html', () => {}),
    ejs: expose('express:host.ejs', () => {}),
    render: expose(() => context().res.render('host.ejs')),
  };
  const root = Object.fromEntries(
    Object.entries(pages).map(([name, page]) => [
      name,
      {
        page,
        save: expose(
          { body: z.object({ a: bad('A'), b: z.string() }), errorHandler: `/${name}/page`, fillForm: true },
          () => {},
        ),
      },
    ]),
  );
  const app = await listen(appOf(routerOf(root, { templatePath: views })).set('views', views));
  const post = (name) => app.post(`/${name}/save`).type('form').send('a=1&b=2');
  const [first, second] = ['<input name=a value="1" aria-invalid="true">', '<input name=b value="2">'];
  await post('nunjucks').expect(400, `${first}${second}A`);
  for (const name of ['ejs', 'render']) await post(name).expect(400, first + note('A') + second);
  await app.get('/ejs/page?a=1').expect(200, html);
});

test('without errorHandler it stops start-up', () => {
  expect(() => routerOf({ save: expose({ fillForm: true }, () => {}) })).toThrow(
    /'fillForm' needs 'errorHandler'/,
  );
});

test.each([
  ['the body', '<form><input name=q><input name=sort></form>', '<form><input name=a%></form>'],
  [
    'its action',
    '<form method=post action=/other><input name=a></form>',
    '<form method=post action=save><input name=a%></form>',
  ],
  [
    'its button',
    '<form><input name=a><button name=do value=1></button></form>',
    '<form><input name=a%><button name=do value=2></button></form>',
  ],
  [
    'its row',
    '<table><form><tr><td><input type=hidden name=do value=1><input name=a></tr></form>',
    '<form><tr><td><input type=hidden name=do value=2><input name=a%></tr></form></table>',
  ],
  [
    'its fields, though its token has changed',
    '<form><input name=a></form>',
    '<form><input type=hidden name=_csrf value=new><input name=a%></form>',
  ],
  [
    'its field, though a hidden value has changed',
    '',
    '<form><input type=hidden name=do value=9><input name=a%></form>',
  ],
  [
    "another row's id",
    '<form><input type=hidden name=do value=9><input name=a></form>',
    '<form><input name=a%></form>',
  ],
  [
    'an id that was not sent',
    '<form><input type=hidden name=id value=9><input name=a></form>',
    '<form><input name=a%></form>',
  ],
  [
    'more than a token',
    '<form><input type=hidden name=_csrf value=new><input type=checkbox name=b checked></form>',
    '',
  ],
  ['nothing', '<form><input type=checkbox name=other checked></form>', ''],
])('the form that was sent is told by %s', async (_sign, other, own) => {
  expect(await filled(other + own.replace('%', ''), 'a=x&do=2&_csrf=old', {}, '?q=1&sort=1')).toBe(
    other + own.replace('%', ' value="x"'),
  );
});

test('a hidden item, or a name that only looks like an item, moves no message', async () => {
  const html = '<input type=hidden name=n><input name=n><input name=n><input name=phone><input name=phone-2>';
  const page = await filled(html, 'n=0&n=x&n=1&phone=1&phone-2=x', {
    n: z.array(z.int()),
    phone: z.int(),
    'phone-2': z.int(),
  });
  expect(page.match(/<input[^>]*>(<span)?/g).map((tag) => tag.endsWith('<span'))).toEqual([
    false,
    true,
    false,
    false,
    true,
  ]);
});

test('the query ticks no box of a form that was posted', async () => {
  const html = '<input name=a value="1"><input type=checkbox name=next>';
  expect(await filled(html, 'a=1', {}, '?next=on')).toBe(html);
});

test('however a tag is written, what was typed becomes its value and nothing else', async () => {
  let html;
  const app = await serveTree({ page: expose(() => html), save: saving({}) });
  const attributesIn = (text) =>
    parseFragment(text).childNodes.map(({ attrs = [] }) =>
      Object.fromEntries(attrs.map(({ name, value }) => [name, value])),
    );
  const pieces = fc.constantFrom(' class', ' value', 'x', '=', '=', ' ', '\u00a0', '\n', '/', '"y z"', "'y'");
  const typed = `x autofocus onfocus=go() "' ><b>`;
  await fc.assert(
    fc.asyncProperty(fc.array(pieces, { maxLength: 6 }), async (rest) => {
      html = `<input name="a"${rest.join('')}>`;
      const [before, ...others] = attributesIn(html);
      fc.pre(!!before && others.length === 0);
      const { text } = await app.post('/save').type('form').send({ a: typed }).expect(400);
      expect(attributesIn(text)).toEqual([{ ...before, value: typed }]);
    }),
    {
      seed: Number(process.env.SEED ?? 13),
      numRuns: Number(process.env.RUNS ?? 200),
      examples: [[[' class=']], [[' class=1\u00a0kg']]],
    },
  );
});
