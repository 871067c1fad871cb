import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT, scratchFolder } from './files.js';
import { eventually } from './http.js';
import { freePort, PECAN, start, succeed, TSC } from './processes.js';

const MANUAL = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
export const PAGES = ['README.md', ...MANUAL.sort().map((name) => `docs/${name}`)];

/** These pages build one app together, so `test/package/tutorial.test.ts` follows them. */
export const TUTORIAL = PAGES.filter((page) => page.startsWith('docs/tutorial/'));

export const readPage = (page) => readFileSync(join(ROOT, page), 'utf8');

/** Each program in the docs, with the files and the terminal session that follow it. */
export const EXAMPLES = PAGES.filter((page) => !TUTORIAL.includes(page)).flatMap((page) => {
  const examples = [];
  let tests;
  for (const [, named, language, text] of readPage(page).matchAll(
    /(?:^`([^`\n]+)`:\n\n)?^```(\w+)\n(.*?)^```$/gms,
  )) {
    // A guide's tests are run on each of its programs.
    if (named === 'app.test.cjs') tests = text;
    else if (language === 'ts' || language === 'js') {
      const main = named ?? (language === 'ts' ? 'app.ts' : 'app.cjs');
      examples.push({
        title: `${page} ${examples.length + 1}`,
        main,
        files: { [main]: text },
        session: '',
        needs: [
          'pg-boss',
          'prom-client',
          'drizzle-orm',
          'pg',
          'mysql2/promise',
          'better-sqlite3',
          'mongoose',
          'pino-http',
        ].find((name) => text.includes(`from '${name}'`)),
      });
    } else if (named) examples.at(-1).files[named] = text;
    else if (language === 'console') examples.at(-1).session += text;
  }
  return examples.map((example) =>
    tests
      ? { ...example, main: 'app.test.cjs', files: { ...example.files, 'app.test.cjs': tests } }
      : example,
  );
});

/** Returns a folder with an example's files, in which it finds the package that it needs from `test/stack`. */
export function folderFor({ needs }, files) {
  const cwd = scratchFolder(files);
  if (needs && needs !== 'pg') symlinkSync(join(ROOT, 'test/stack/node_modules'), join(cwd, 'node_modules'));
  return cwd;
}

/** The commands of a `console` block, each with the output that it shows. */
export function commandsIn(session) {
  return session
    .split(/^\$ /m)
    .slice(1)
    .map((step) => {
      const [command, ...lines] = step.split('\n');
      return { command, shown: lines.join('\n').trim() };
    });
}

export async function runExample({ main, files, session, needs }, env = {}) {
  const port = await freePort();
  const localise = (text) =>
    text
      .replace('listen(8080)', `listen(${port}, '127.0.0.1')`)
      .replaceAll('localhost:8080', `127.0.0.1:${port}`)
      .replace('port: 8080', `port: ${port}`);
  const options = { cwd: folderFor({ needs }, { ...files, [main]: localise(files[main]) }), env };
  const program = main === 'pecan.config.ts' ? [PECAN, 'serve'] : ['--import', 'tsx', main];
  if (!session) return succeed('node', program, options);
  const server = session.includes('curl') ? start('node', program, options) : undefined;
  if (server) {
    await eventually(
      () => fetch(`http://127.0.0.1:${port}/?ready`).catch(() => expect.fail(server.output())),
      60_000,
    );
  }
  const shorthands = `pecan() { node '${PECAN}' "$@"; }; curl() { command curl -sS --noproxy '*' "$@"; }`;
  for (const { command, shown } of commandsIn(session)) {
    expect(
      (await succeed('bash', ['-c', `${shorthands}; ${localise(command)}`], options)).trim(),
      command,
    ).toBe(shown);
  }
  expect(server?.output() ?? '').not.toContain('PecanWarning');
}

/** For an example that needs a package from `test/stack`. The others are checked together. */
export function checkTypes(example) {
  const cwd = folderFor(example, { ...example.files, 'tsconfig.json': readPage('examples/tsconfig.json') });
  return succeed('node', [TSC], { cwd });
}
