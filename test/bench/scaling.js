// Each kind of input at its usual size and at ten times that.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { IncomingMessage, request, ServerResponse } from 'node:http';
import express from 'express';
import { z } from 'zod';
import { context, createServer, expose, pecanRouter, RestController, uploads } from '../../dist/index.js';
import { patternTable } from '../support/pattern-table.js';
import { typedTree } from '../support/typed-tree.js';
import { interleave, liveMemory, median, printRatio, printResult } from './harness.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const part = (index) =>
  `--b\r\nContent-Disposition: form-data; name="file"; filename="${index}"\r\n\r\n${'x'.repeat(10_000)}\r\n`;

const BODIES = {
  'a JSON body of 100 KB': (scale) => [
    'application/json',
    JSON.stringify({ rows: times(2400 * scale, (n) => ({ n: n % 10, text: 'a line of some length ...' })) }),
  ],
  'a nested form of 100 fields': (scale) => [
    'application/x-www-form-urlencoded',
    times(100 * scale, (n) => `rows[${n}][n]=${n % 10}`).join('&'),
  ],
  '10 files of 10 KB': (scale) => [
    'multipart/form-data; boundary=b',
    `${times(10 * scale, part).join('')}--b--\r\n`,
  ],
};

/** `work(scale, probe)` calls `probe` when it holds the most. */
async function compare(title, repeats, work) {
  const time = async (scale) => {
    const start = performance.now();
    for (let turn = 0; turn < repeats; turn++) await work(Number(scale), () => {});
    return performance.now() - start;
  };
  const memory = async (scale) => {
    const before = liveMemory();
    let held;
    await work(Number(scale), () => (held = liveMemory() - before));
    return held;
  };
  await interleave(['1', '10'], time, 2);
  for (const [what, measure] of Object.entries({ time, memory })) {
    const samples = await interleave(['1', '10'], measure);
    const [usual, unit] =
      what === 'time' ? [median(samples[1]) / repeats, 'ms'] : [median(samples[1]) / 1000, 'KB'];
    printRatio(
      `scaling: ${what} for ten times ${title} (${usual.toFixed(1)} ${unit})`,
      samples[10],
      samples[1],
      { atMost: 10 },
    );
  }
}

export async function scaling() {
  let onBody;
  const body = z.object({ rows: z.array(z.object({ n: z.int(), text: z.string().optional() })).optional() });
  const index = expose(
    'json',
    { body },
    (value) => (onBody(), { size: value.rows?.length ?? context().body.file.length }),
  );
  const server = createServer(express().use(pecanRouter({ index }, { use: [uploads()] }))).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  for (const [title, make] of Object.entries(BODIES)) {
    const bodies = Object.fromEntries(
      [1, 10].map((scale) => [scale, make(scale).map((text, at) => (at ? Buffer.from(text) : text))]),
    );
    await compare(title, 30, async (scale, probe) => {
      onBody = probe;
      const [type, bytes] = bodies[scale];
      const [response] = await once(
        request({
          host: '127.0.0.1',
          port: server.address().port,
          method: 'POST',
          headers: { 'Content-Type': type },
        }).end(bytes),
        'response',
      );
      assert.equal(response.statusCode, 200, String(await response.toArray()));
    });
  }
  server.close();

  class Books extends RestController {
    getOne(_id) {}
  }
  expose('json', Books.prototype.getOne);
  await compare('a tree of 1,000 controllers', 3, (scale, probe) => {
    const router = pecanRouter(Object.fromEntries(times(1000 * scale, (n) => [`books${n}`, new Books()])));
    probe();
    return router;
  });
}

/** Each repeats text that a pattern could match in many ways, and then fails to match. */
const LONG_URLS = {
  'one segment': (length) => `/a/b/r50/${'a...'.repeat(length / 4)}/x`,
  'dots and dashes': (length) => `/three/${'.-'.repeat(length / 2)}`,
  'many segments': (length) => `/r50/tree/${'history/'.repeat(length / 8)}a/b`,
  'two wildcards': (length) => `/two/${'x/'.repeat(length / 2)}`,
};

export async function longUrls() {
  const patterns = [
    ...patternTable(1000).map(({ pattern }) => pattern),
    'three/:a.:b-:c.svc',
    'two/*a/x/*b/y',
  ];
  const root = Object.fromEntries(patterns.map((path, at) => [`m${at}`, expose({ path }, () => {})]));
  const router = pecanRouter(root, { strict: true });
  const match = (url) => {
    const req = Object.assign(new IncomingMessage(), { method: 'GET', url, originalUrl: url, baseUrl: '' });
    return new Promise((resolve) => router(req, new ServerResponse(req), resolve));
  };
  for (const [title, make] of Object.entries(LONG_URLS)) {
    const time = async (length) => {
      const start = performance.now();
      for (let turn = 0; turn < 200; turn++) assert.ifError(await match(make(Number(length))));
      return (performance.now() - start) / 200;
    };
    await interleave(['1600', '16000'], time, 2);
    const samples = await interleave(['1600', '16000'], time);
    printRatio(
      `long-urls: 16 KB of ${title} (${median(samples[16000]).toFixed(2)} ms) over a tenth of it`,
      samples[16000],
      samples[1600],
      { atMost: 10 },
    );
  }
}

export function typeCheck() {
  const cwd = new URL('../../.scratch/typed-tree/', import.meta.url);
  mkdirSync(cwd, { recursive: true });
  writeFileSync(new URL('tree.ts', cwd), typedTree(500));
  const start = performance.now();
  execFileSync(
    'npx',
    'tsc --noEmit --strict --skipLibCheck --types node --target es2022 --module nodenext .scratch/typed-tree/tree.ts'.split(
      ' ',
    ),
    { cwd: new URL('../..', cwd) },
  );
  printResult(
    'type-check: a tree of 500 typed methods',
    `${((performance.now() - start) / 1000).toFixed(1)} s`,
  );
  rmSync(cwd, { recursive: true });
}
