import { once } from 'node:events';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import repl from 'node:repl';
import { PassThrough } from 'node:stream';
import { promisify } from 'node:util';
import type { Config } from '../app/config-types.js';
import { makeApp } from '../app/make-app.js';
import { isObject } from '../core/options.js';
import { connect } from './client.js';

export async function shell(config: Config): Promise<void> {
  const expressApp = await makeApp(config);
  const send = await connect(expressApp);
  const app = Object.fromEntries([
    ...['get', 'head', 'options', 'delete'].map((name) => [
      name,
      (path: string, headers?: never) => send(name.toUpperCase(), path, undefined, headers),
    ]),
    ...['post', 'put', 'patch'].map((name) => [name, send.bind(undefined, name.toUpperCase())]),
  ]) as object;

  const own = isObject(config.shell) ? config.shell : {};
  console.log("conf is the config, expressApp the Express app, and app a client. Try: await app.get('/')");
  if (Object.keys(own).length > 0) console.log(`From the config: ${Object.keys(own).join(', ')}`);
  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  // Without `useGlobal`, an object typed here would have another realm's prototype, and not count as plain.
  const session = repl.start({
    prompt: 'pecan> ',
    useGlobal: true,
    input: piped ?? process.stdin,
    output: process.stdout,
  });
  const exited = once(session, 'exit');
  Object.assign(session.context, { conf: config, expressApp, app }, own);
  if (piped) return void (await Promise.race([feed(session, piped), exited]));
  await promisify(session.setupHistory).call(
    session,
    process.env.PECAN_HISTORY ?? join(homedir(), '.pecan_history'),
  );
  await exited;
}

/** Passes piped lines in one at a time. The REPL would start them all at once, and exit before an `await` ends. */
async function feed(session: repl.REPLServer, input: PassThrough): Promise<void> {
  const displayPrompt = session.displayPrompt.bind(session);
  for await (const line of createInterface(process.stdin)) {
    await new Promise<void>((answered) => {
      session.displayPrompt = () => (displayPrompt(), answered());
      input.write(`${line}\n`);
    });
  }
}
