import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder, tempFolder } from '../support/files.js';
import { exec, PECAN, succeed } from '../support/processes.js';

const configOf = (name) => `export default {
  app: { root: {} },
  commands: [{ name: 'purge', arguments: '[table]', options: [{ flags: '--force' }, { flags: '--out <file>' }], run: ({ args }) => console.log('${name}', ...args) }],
};`;

test.each([
  [['staging.config.js'], 'staging\n'],
  [['books', 'live.js'], 'live books\n'],
  [['config/copy.js'], 'staging\n'],
  [['staging.config.js', '--force'], 'staging\n'],
  [['--force', 'spread.cjs'], 'spread\n'],
  [['--out', 'staging.config.js'], 'default\n'],
  [['--out', 'new.config.js', 'books'], 'default books\n'],
  [['config/seed.js'], 'default config/seed.js\n'],
  [['eslint.config.js'], 'default eslint.config.js\n'],
  [['-c', 'live.js', 'staging.config.js'], 'live staging.config.js\n'],
  [['stagin.config.js'], ''],
  [['broken.config.js'], ''],
])('a custom command with %j never runs on the wrong config', async (args, expected) => {
  const cwd = scratchFolder({
    'pecan.config.js': configOf('default'),
    'staging.config.js': configOf('staging'),
    'live.js': configOf('live'),
    'config/copy.js': "export { default } from '../staging.config.js';",
    'spread.cjs':
      configOf('spread').replace('export default', 'const base =').replace('app:', "['app']:") +
      'module.exports = { ...base };',
    'config/seed.js': "console.log('ran');",
    'eslint.config.js': 'export default [];',
    'broken.config.js': 'throw new Error();',
  });
  const { code, stdout } = await exec('node', [PECAN, 'purge', ...args], { cwd });
  expect([code, stdout]).toEqual([expected ? 0 : 1, expected]);
});

test("Pecan's spellings of config keys get one warning each, with ours", async () => {
  const config =
    'export default { app: { root: {} }, requestviewer: {}, enable_notifications: true, setup_app: 1, currency: 1 };';
  const { stderr } = await exec('node', [PECAN, 'shell'], {
    cwd: scratchFolder({ 'pecan.config.js': config }),
  });
  expect([...stderr.matchAll(/PECAN_NO_EFFECT.*Write (.*)\./g)].map(([, fix]) => fix)).toEqual([
    "'requestViewer'",
    "'notifications: { enable }'",
    "'setupApp'",
  ]);
});

test("the config's shell adds names", async () => {
  const cwd = scratchFolder({
    'pecan.config.js': 'export default { app: { root: {} }, shell: { model: { books: 41 } } };',
  });
  expect(await succeed('node', [PECAN, 'shell'], { cwd, input: 'model.books + 1\n' })).toMatch(/model[^]*42/);
});

test('create accepts an empty folder', async () => {
  const cwd = tempFolder();
  await succeed('node', [PECAN, 'create', '.'], { cwd });
  expect(existsSync(join(cwd, 'pecan.config.ts'))).toBe(true);
});

test("a command's own --version is its own", async () => {
  const config = `
    const release = { name: 'release', options: [{ flags: '--version <name>' }], run: ({ options }) => console.log('made ' + options.version) };
    export default { app: { root: {} }, commands: [release] };`;
  const cwd = scratchFolder({ 'pecan.config.js': config });
  const printed = async (...args) => (await exec('node', [PECAN, ...args], { cwd })).stdout;
  expect(await printed('release', '--version', '7')).toBe('made 7\n');
  for (const args of [['--version'], ['serve', '--version'], ['release', '-V']])
    expect(await printed(...args)).toMatch(/^\d+\.\d+\.\d+\n$/);
});

test("the shell's client takes a Content-Type in any case", async () => {
  const config = `
    import { context, expose } from 'express-pecan';
    export default { app: { root: { index: expose(() => 'got ' + context().req.get('content-type')) } } };`;
  const { stdout } = await exec('node', [PECAN, 'shell'], {
    cwd: scratchFolder({ 'pecan.config.js': config }),
    input: "(await app.post('/', {}, { 'content-type': 'application/ld+json' })).text\n",
  });
  expect(stdout).toContain("'got application/ld+json'");
});
