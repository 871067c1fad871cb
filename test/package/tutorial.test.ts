// Follows the tutorial as a reader does, with `npm run dev` running, and tries each page's result in Chromium.
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, test } from 'vitest';
import { openPage, photograph, startPostgres } from '../services/servers.js';
import { readPage, TUTORIAL } from '../support/docs.js';
import { tempFolder } from '../support/files.js';
import { eventually } from '../support/http.js';
import { freePort, start, succeed } from '../support/processes.js';
import { changeFile, commandsOf, stepsOf } from './follow.js';
import { tarball } from './tarball.js';

const PASSWORD = 'a long password';
const BICYCLE = `<svg viewBox="0 0 240 140" fill="none" stroke="#9a4a12" stroke-width="5" stroke-linejoin="round" style="background:#f5f1ea">
  <circle cx="60" cy="92" r="34"/><circle cx="180" cy="92" r="34"/><path d="M60 92l36-52h66l-46 52H60m56 0L92 30m-12 0h26m74 62l-22-66h20"/></svg>`;

test('the tutorial builds, tests and deploys its app', { timeout: 600_000 }, async () => {
  const [port, databaseUrl, browser] = await Promise.all([
    freePort(),
    startPostgres(),
    openPage({ viewport: { width: 760, height: 640 } }),
  ]);
  const url = `http://127.0.0.1:${port}`;
  const env = {
    PORT: String(port),
    VITEST: '',
    npm_config_yes: 'true',
    npm_config_prefer_offline: 'true',
    no_proxy: '127.0.0.1',
  };
  const localise = (text) =>
    text
      .replaceAll('127.0.0.1:8080', `127.0.0.1:${port}`)
      .replace('git+file:///path/to/express-pecan', tarball)
      .replace('postgres://user:password@localhost/wishlist', databaseUrl)
      .replace('/var/lib/wishlist', () => tempFolder());
  let [cwd, exported] = [tempFolder(), ''];
  let server, page;

  /** Waits until the server has restarted for the last change. One that was told to stop may still print its URL. */
  async function restarted() {
    await eventually(async () => {
      const output = server.output();
      expect(output.split('Restarting.').at(-1)).toContain(url);
      await sleep(700);
      await fetch(url);
      expect(server.output()).toBe(output);
    }, 90_000);
  }

  async function run({ command, shown }) {
    // pg-boss needs a later Node than the package does.
    if (command.endsWith('pg-boss')) {
      const node = await succeed('npx', ['--package', 'node@24', '--', 'which', 'node'], { env });
      exported += `export PATH=${dirname(node.trim())}:$PATH; `;
    }
    const inShell = ['bash', ['-c', exported + command], { cwd, env }];
    if (command.startsWith('cd ')) cwd = join(cwd, command.slice(3));
    else if (command.startsWith('export ')) exported += `${command}; `;
    else if (/^npm run (dev|start)/.test(command)) {
      server = start(...inShell);
      await server.waitFor(url);
    } else {
      if (/^curl|client\.ts/.test(command)) await restarted();
      if (command === 'npm run build') await stop();
      expect((await succeed(...inShell)).trim(), command).toMatch(shown);
    }
  }

  async function stop() {
    process.kill(-server.child.pid, 'SIGINT');
    await server.exited;
    expect(server.output()).not.toMatch(/warning|express-pecan: (?!\S+ refused a form)/i);
  }

  /** The browser must show this, and the tutorial must promise it. */
  async function sees(text) {
    expect(page).toContain(`**${text}**`);
    await browser.getByText(text).waitFor();
  }

  async function submit(path, fields, button, file?) {
    if (path) await browser.goto(url + path);
    for (const [label, value] of Object.entries(fields)) await browser.getByLabel(label).fill(value);
    if (file) await browser.getByLabel('Photo').setInputFiles(file);
    await Promise.all([
      browser.waitForEvent('load'),
      browser.getByRole('button', { name: button, exact: true }).last().click(),
    ]);
  }

  await browser.setContent(`<div style="width:240px">${BICYCLE}</div>`);
  const picture = {
    name: 'bicycle.png',
    mimeType: 'image/png',
    buffer: await browser.locator('svg').screenshot(),
  };

  // What the reader does in the browser, by the text that it follows.
  const visits = {
    '**It works**': async () => {
      await browser.goto(url);
      await sees('It works');
    },
    '**Tell your friends': async () => {
      await browser.goto(`${url}/about`);
      await sees('Tell your friends what you want');
    },
    '**That name is taken.**': async () => {
      await submit('/users/new', { Name: 'Ann', Password: 'short' }, 'Sign up');
      await sees('Use 8 characters or more.');
      await submit('', { Password: PASSWORD }, 'Sign up');
      await sees('Welcome, Ann.');
      await submit('/users/new', { Name: 'Ann', Password: PASSWORD }, 'Sign up');
      await sees('That name is taken.');
    },
    '**Sign out Ann**': async () => {
      await submit('/account/login', { Name: 'Ann', Password: 'a guess' }, 'Sign in');
      await sees('Wrong name or password.');
      await photograph(browser, 'tutorial-sign-in');
      await submit('', { Password: PASSWORD }, 'Sign in');
      await sees('You are signed in.');
      await sees('Sign out Ann');
    },
    '**Ann wishes for**': async () => {
      await submit('/users/1', { Wish: 'A kite' }, 'Add');
      await sees('Ann wishes for');
      const forStranger = await (await fetch(`${url}/users/1`)).text();
      expect([forStranger.includes('A kite'), forStranger.includes('<form')]).toEqual([true, false]);
    },
    '**Choose a PNG or a JPEG.**': async () => {
      const text = { name: 'notes.txt', mimeType: 'text/plain', buffer: Buffer.from('Hello') };
      await submit('/users/1', { Wish: 'A bicycle' }, 'Add', text);
      await sees('Choose a PNG or a JPEG.');
      await submit('', {}, 'Add', picture);
      expect(await browser.locator('li img').evaluate((image) => image.naturalWidth)).toBe(240);
      await submit('', {}, 'Add');
      await photograph(browser, 'wishlist');
    },
    '**Mail to friends: Ann wishes for A telescope**': async () => {
      await submit('/users/1', { Wish: 'A telescope' }, 'Add');
      await server.waitFor('Mail to friends: Ann wishes for A telescope');
    },
  };

  const parts = new RegExp(`(${Object.keys(visits).join('|').replace(/[*.]/g, '\\$&')})`);
  const visited = [];
  for (page of TUTORIAL.map(readPage)) {
    for (const part of page.split(parts)) {
      if (visits[part]) {
        await restarted();
        await visits[part]();
        visited.push(part);
      }
      for (const step of stepsOf(localise(part))) {
        if (step.language !== 'console') changeFile(cwd, step);
        else for (const command of commandsOf(step)) await run(command);
      }
    }
  }
  expect(visited).toEqual(Object.keys(visits));

  // The deployed app, on PostgreSQL and pg-boss.
  await submit('/users/new', { Name: 'Bo', Password: PASSWORD }, 'Sign up');
  await submit('/account/login', { Name: 'Bo', Password: PASSWORD }, 'Sign in');
  await submit('/users/1', { Wish: 'A <sled>' }, 'Add', picture);
  expect(await browser.textContent('li')).toContain('A <sled>');
  await server.waitFor('Mail to friends: Bo wishes for A <sled>');
  await submit('', {}, 'Remove');
  expect(await browser.locator('li').count()).toBe(0);
  await submit('', {}, 'Sign out Bo');
  await browser.getByText('You are signed out.').waitFor();
  await stop();
  const client = new pg.Client(databaseUrl);
  await client.connect();
  const { rows } = await client.query('select name from pgboss.queue').finally(() => client.end());
  expect(rows).toContainEqual({ name: 'pecan/events/mailer' });
});
