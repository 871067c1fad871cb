import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../services/servers.js';
import { EXAMPLES, readPage } from '../support/docs.js';
import { ROOT, scratchFolder } from '../support/files.js';
import { eventually } from '../support/http.js';
import { freePort, PECAN, startServer, succeed, TSC } from '../support/processes.js';

const KILLS = 20;

// It runs the built package with its own Express, so once is enough.
test.runIf(process.env.EXPRESS !== '4')(
  `with the docs' recipe for pg-boss, ${KILLS} kills lose no committed write's event, and send none for a rollback`,
  async () => {
    const { files } = EXAMPLES.find(({ needs }) => needs === 'pg-boss');
    const cwd = scratchFolder({ ...files, 'tsconfig.json': readPage('examples/tsconfig.json') });
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(join(ROOT, 'test/stack/node_modules/pg-boss'), join(cwd, 'node_modules/pg-boss'));
    await succeed('node', [TSC], { cwd });

    const node24 = (
      await succeed('npx', ['--yes', '--package', 'node@24', '--', 'node', '-p', 'process.execPath'])
    ).trim();
    const [DATABASE_URL, port] = [await startPostgres(), await freePort()];
    const serve = () => startServer(node24, [PECAN, 'serve', '--port', port], { cwd, env: { DATABASE_URL } });
    let server = await serve();

    const answers = { 200: [], 409: [], 500: [] };
    let [count, isDone] = [0, false];
    async function client() {
      while (!isDone) {
        // A blank title is refused after its insert. A repeated one fails at the commit, so after `publish`.
        const title = [' ', 'repeated'][count++ % 8] ?? `book ${count}`;
        try {
          const response = await fetch(`${server.url}/books`, {
            method: 'POST',
            body: new URLSearchParams({ title }),
          });
          answers[response.status].push(await response.text());
        } catch (error) {
          if (!error.cause) throw error;
          await sleep(20);
        }
      }
    }
    async function killer() {
      for (let kill = 0; kill < KILLS; kill++) {
        const target = answers[200].length + 30 + kill;
        await eventually(() => expect(answers[200].length).toBeGreaterThan(target), 30_000);
        server.child.kill('SIGKILL');
        await server.exited;
        server = await serve();
      }
    }
    await Promise.all([
      killer().finally(() => {
        isDone = true;
      }),
      ...Array.from({ length: 8 }, client),
    ]);

    const database = new pg.Client(DATABASE_URL);
    await database.connect();
    onTestFinished(() => database.end());
    const idsIn = async (table) =>
      (await database.query(`select id from ${table} order by id`)).rows.map(({ id }) => id);
    await eventually(
      async () => expect(await idsIn("pgboss.job where state <> 'completed'")).toEqual([]),
      120_000,
    );
    const stored = await idsIn('books');
    expect(await idsIn('announced')).toEqual(stored);
    expect(stored).toEqual(expect.arrayContaining(answers[200].map((text) => JSON.parse(text).id)));
    expect(Math.min(answers[409].length, answers[500].length)).toBeGreaterThan(KILLS);

    server.child.kill('SIGTERM');
    expect((await server.exited).code).toBe(0);
  },
  300_000,
);
