import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { abort, context, expose, overrideTemplate, redirect, render } from 'express-pecan';
import nunjucks from 'nunjucks';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, listen, routerOf, serveTree } from '../support/http.js';

const page = (namespace, options = {}) => ({ index: expose('page.html', options, () => namespace) });
const servePage = (source, namespace = {}, files = {}) =>
  serveTree(page(namespace), { templatePath: tempFolder({ 'page.html': source, ...files }) });

test("a template gets the result, over templateVars, over Express's locals", async () => {
  const templatePath = tempFolder({ 'page.html': '{{ a }} {{ b }} {{ c }} {{ d }} {{ settings.env }}' });
  const templateVars = async ({ action }) => ({ a: 'vars', b: action });
  const locals = (_req, res, next) => {
    Object.assign(res.locals, { a: 'res', b: 'res', c: 'res' });
    next();
  };
  const host = appOf(locals, routerOf(page({ a: 'result' }), { templatePath, templateVars }));
  Object.assign(host.locals, { a: 'app', b: 'app', c: 'app', d: 'app' });
  await (await listen(host)).get('/').expect(200, 'result index res app test');
});

test('values are escaped unless the type is text/plain', async () => {
  const templatePath = tempFolder({ 'page.html': '{{ x }}', 'mail.txt': '{{ x }}' });
  const x = '<b>';
  const app = await serveTree(
    {
      html: page({ x }),
      text: page({ x }, { contentType: 'text/plain' }),
      both: expose(
        { contentType: 'text/plain' },
        async () => `${await render('page.html', { x })} ${await render('mail.txt', { x })}`,
      ),
    },
    { templatePath },
  );
  await app.get('/html/').expect('&lt;b&gt;');
  await app.get('/text/').expect('<b>');
  await app.get('/both').expect('&lt;b&gt; <b>');
  expect(nunjucks.renderString('{{ x }}', { x })).toBe('&lt;b&gt;');
});

test('layouts and relative includes work', async () => {
  const files = {
    'parts/layout.html': '{% include "./top.html" %}{% block main %}{% endblock %}',
    'parts/top.html': 'top ',
  };
  await (
    await servePage('{% extends "parts/layout.html" %}{% block main %}main{% endblock %}', {}, files)
  )
    .get('/')
    .expect(200, 'top main');
});

test('a syntax error in an included file is a 500, not a crash', async () => {
  await (
    await servePage('{% include "bad.html" %}', {}, { 'bad.html': '{% if %}' })
  )
    .get('/')
    .expect(500, /bad\.html/);
});

test('templates are confined to templatePath', async () => {
  const folder = tempFolder({ 'views/page.html': '{% include name %}', 'views-x/a.html': 'secret' });
  const index = expose('page.html', { args: ['name?'] }, (name) => ({ name }));
  const app = await serveTree({ index }, { templatePath: join(folder, 'views') });
  for (const name of ['../views-x/a.html', join(folder, 'views-x/a.html'), 'x/../../views-x/a.html'])
    await app
      .get('/')
      .query({ name })
      .expect(500, /not found/);
});

test("a helper's abort or redirect keeps its meaning", async () => {
  await (
    await servePage('{% include "in.html" %}', { find: () => abort(404) }, { 'in.html': '{{ find() }}' })
  )
    .get('/')
    .expect(404);
  await (await servePage('{{ find() }}', { find: () => redirect('/x') })).get('/').expect(302);
});

test("a class's getters and methods reach the template", async () => {
  class View {
    #name = 'Ann';
    get name() {
      return this.#name;
    }
    greet() {
      return `Hi ${this.#name}`;
    }
  }
  await (await servePage('{{ name }}: {{ greet() }}', new View())).get('/').expect('Ann: Hi Ann');
});

test('a BOM or UTF-16 makes no difference, and another encoding is named', async () => {
  await (await servePage('\ufeffé')).get('/').expect('Content-Length', '2');
  await (await servePage(Buffer.from('\ufeffé', 'utf16le'))).get('/').expect(200, 'é');
  await (await servePage(Buffer.from('café', 'latin1'))).get('/').expect(500, /not saved as UTF-8/);
});

test.each([
  [false, 'old'],
  [true, 'new'],
])('with debug %s an edited template shows its %s text', async (debug, text) => {
  const templatePath = tempFolder({ 'page.html': 'old' });
  const app = await serveTree(page({}), { templatePath, debug });
  await app.get('/').expect('old');
  writeFileSync(join(templatePath, 'page.html'), 'new');
  await app.get('/').expect(text);
});

test('each of many concurrent renders keeps its own context', async () => {
  const templatePath = tempFolder({
    'page.html': '{% include "in.html" %}{{ id() }}',
    'in.html': '{{ id() }}-',
  });
  const id = () => context().query.id;
  const app = await serveTree(
    { index: expose(async () => `${await render('page.html', { id })}-${id()}`) },
    { templatePath },
  );
  await Promise.all(Array.from({ length: 30 }, (_, n) => app.get(`/?id=${n}`).expect(`${n}-${n}-${n}`)));
});

test('overrideTemplate changes one call, and the type with it', async () => {
  const index = expose('page.html', { args: ['to?', 'type?'] }, (to, type) => {
    if (to) overrideTemplate(to, type);
    return { x: '<' };
  });
  const app = await serveTree(
    { index },
    { templatePath: tempFolder({ 'page.html': 'page', 'other.html': '{{ x }}' }) },
  );
  await app.get('/?to=other.html').expect('&lt;');
  await app.get('/?to=other.html&type=text/plain').expect('<').expect('Content-Type', /plain/);
  await app.get('/?to=json').expect({ x: '<' });
  await app.get('/').expect('page');
});

test("express: uses the host's view engine, and a custom renderer may be async and the default", async () => {
  const root = {
    host: expose('express:hello', () => ({ name: '<' })),
    own: expose('hello', () => ({ name: 'x' })),
  };
  const renderers = { shout: { render: async (template, { name }) => `${template} ${name}!` } };
  const host = appOf(routerOf(root, { renderers, defaultRenderer: 'shout' }));
  const app = await listen(
    host.set('view engine', 'ejs').set('views', tempFolder({ 'hello.ejs': '<%= name %>' })),
  );
  await app.get('/host').expect(200, '&lt;');
  await app.get('/own').expect(200, 'hello x!');
});

test('a template needs an object', async () => {
  await (await servePage('', [1])).get('/').expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
});

test('setupNunjucks adds filters to pages and to plain text, and renderers are told templatePath', async () => {
  const templatePath = tempFolder({ 'loud.html': '{{ "<a>" | loud }}' });
  const root = {
    page: expose('loud.html', () => {}),
    text: expose('loud.html', { contentType: 'text/plain' }, () => {}),
    own: expose('own:x', () => {}),
  };
  const app = await serveTree(root, {
    templatePath,
    setupNunjucks: (environment) => environment.addFilter('loud', (text) => text.toUpperCase()),
    renderers: { own: { render: (_template, _namespace, options) => options.templatePath } },
  });
  await app.get('/page').expect(200, '&lt;A&gt;');
  await app.get('/text').expect(200, '<A>');
  await app.get('/own').expect(200, templatePath);
});
