// This is plain JavaScript without Vitest, so that the benchmarks can use it too.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export function findProgram(name, extraFolders = []) {
  const path = [...extraFolders, ...process.env.PATH.split(delimiter)]
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!path) throw new Error(`${name} is not installed. See docs/development.md.`);
  return path;
}
