import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files.js';
import { exec } from '../support/processes.js';

test.each([
  ['app.cjs', "const { encodeJson } = require('express-pecan/json');"],
  ['app.mjs', "import { encodeJson } from 'express-pecan/json';"],
])('a stack in %s names the TypeScript file and line, though src/ is not packed', async (name, load) => {
  const cwd = tempFolder({ [name]: `${load} const loop = {}; loop.self = loop; encodeJson(loop);` });
  const installed = join(cwd, 'node_modules/express-pecan');
  for (const path of ['package.json', 'dist'])
    cpSync(join(ROOT, path), join(installed, path), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'));
  const lines = readFileSync(join(ROOT, 'src/json/encode.ts'), 'utf8').split('\n');
  const index = lines.findIndex((line) => line.includes('return new PecanError('));

  const { stderr } = await exec('node', ['--enable-source-maps', name], { cwd });
  expect(stderr).toContain(`at cycleError (${join(installed, 'src/json/encode.ts')}:${index + 1}:`);
  // Above the stack, Node quotes a line of the source, which it can have only from the map.
  const [, number, quoted] = /encode\.ts:(\d+)\n(.+)/.exec(stderr);
  expect(quoted).toBe(lines[number - 1]);
});

// Vite and Jest look for a source on disk, and may warn, only if its map does not hold it.
test('each compiled file has a map that holds its source', () => {
  const files = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((name) => name.endsWith('.js'));
  expect(files).toContain('index.js');
  for (const file of files.map((name) => join(ROOT, 'dist', name))) {
    const [, url] = /^\/\/# sourceMappingURL=(.+)$/m.exec(readFileSync(file, 'utf8'));
    const { sources, sourcesContent } = JSON.parse(readFileSync(join(dirname(file), url), 'utf8'));
    expect(sourcesContent, file).toEqual([readFileSync(join(dirname(file), sources[0]), 'utf8')]);
  }
});
