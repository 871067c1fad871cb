import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ERROR_CODES } from '../../src/core/errors.js';
import { WARNING_CODES } from '../../src/core/warnings.js';
import { EXAMPLES, PAGES, readPage, runExample } from '../support/docs.js';
import { scratchFolder } from '../support/files.js';
import { succeed, TSC } from '../support/processes.js';

test.each(EXAMPLES.filter(({ needs }) => !needs))('$title does what it shows', (example) =>
  runExample(example),
);

test('the TypeScript examples type-check', async () => {
  const sources = EXAMPLES.filter(
    ({ main, needs }) => main.endsWith('.ts') && (!needs || needs === 'pg'),
  ).map(({ main, files }, index) => [`${index}.ts`, files[main]]);
  expect(sources.length).toBeGreaterThan(20);
  const cwd = scratchFolder({
    ...Object.fromEntries(sources),
    'tsconfig.json': readPage('examples/tsconfig.json'),
  });
  await succeed('node', [TSC], { cwd });
});

test('the catalogue of codes equals the docs, and each code is used', () => {
  const codes = { ...ERROR_CODES, ...WARNING_CODES };
  const rows = [...readPage('docs/reference/errors.md').matchAll(/^\| `(PECAN_\w+)` +\| (.*?) +\|$/gm)];
  expect(Object.fromEntries(rows.map(([, code, meaning]) => [code, meaning]))).toEqual(codes);
  const files = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const source = files.map((name) => readFileSync(join('src', name), 'utf8')).join();
  expect(Object.keys(codes).filter((code) => !source.includes(`'${code}'`))).toEqual([]);
});

test('every link leads to a file that is installed, and the index lists every page', () => {
  const installed = ['README.md', ...JSON.parse(readPage('package.json')).files];
  for (const page of PAGES) {
    for (const [, path, heading] of readPage(page).matchAll(
      /(?:\]\(|<img src="(?!\/))(?!https?:)([^)#"]*)(?:#([^)]*))?[)"]/g,
    )) {
      const target = path ? join(dirname(page), path) : page;
      expect(existsSync(target), `${page}: ${target}`).toBe(true);
      expect(installed, `${page}: ${target}`).toContain(target.split('/')[0]);
      if (heading)
        expect(
          readPage(target)
            .toLowerCase()
            .replace(/[`().]/g, '')
            .replaceAll(' ', '-'),
        ).toContain(`#-${heading}\n`);
    }
  }
  for (const page of PAGES.filter((name) => !name.endsWith('README.md')))
    expect(readPage('docs/README.md')).toContain(`(${page.slice('docs/'.length)})`);
});
