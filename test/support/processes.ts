import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { ROOT, tempFolder } from './files.js';
import { eventually } from './http.js';
import { findProgram, freePort } from './machine.js';

export { findProgram, freePort };

export const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');

/** Starts a program in a process group of its own, which is ended with the test. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, {
    cwd: ROOT,
    detached: true,
    ...options,
    env: { ...process.env, NO_COLOR: '1', ...options.env },
  });
  const seen = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => {
      seen[name] += text;
    });
  const exited = once(child, 'close').then(([code]) => ({ code, ...seen }));
  onTestFinished(async () => {
    try {
      process.kill(-child.pid, 'SIGKILL');
    } catch {
      // The group has already gone.
    }
    await exited;
  });
  const output = () => seen.stdout + seen.stderr;
  const waitFor = (pattern) =>
    eventually(() => {
      expect(output()).toMatch(pattern);
      return output().match(pattern);
    }, 60_000);
  return { child, exited, output, waitFor };
}

export function exec(command, args, options = {}) {
  const { child, exited } = start(command, args, options);
  child.stdin.end(options.input);
  return exited;
}

/** Runs a program that must succeed, and gives what it printed. */
export async function succeed(command, args, options?) {
  const { code, stdout, stderr } = await exec(command, args, options);
  expect(code, `${command} ${args.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

export const PECAN = join(ROOT, 'dist/cli/bin.js');

/** Starts a server that prints its URL, on a free port. */
export async function startServer(command, args, options = {}) {
  const server = start(command, args, { ...options, env: { PORT: '0', ...options.env } });
  const [url] = await server.waitFor(/http:\/\/127\.0\.0\.1:\d+/);
  return { ...server, url };
}

export function serveExample(name) {
  return startServer('node', [PECAN, 'serve', `examples/${name}/pecan.config.ts`], {
    env: { STATE_DIR: tempFolder() },
  });
}
