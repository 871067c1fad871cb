import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync, watch, type FSWatcher } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import type { Config } from '../app/config-types.js';
import { findConfig } from '../app/load-config.js';
import { codeOf } from '../core/errors.js';
import { untilStopped } from './signals.js';

/** What the server tells its supervisor, which never loads the config itself. */
interface Watching {
  templates?: string;
  ignored: string[];
}

const SOURCE = /\.([cm]?[jt]sx?|json|html|njk|ejs|pug|hbs)$/;
const SETTLE_MS = 100;
const STOP_MS = 3000;

export function describeWatching({ app, stateDir }: Config): Watching {
  const uploads = typeof app.uploads === 'object' ? app.uploads.directory : undefined;
  return {
    templates: app.templatePath,
    ignored: [stateDir, app.staticRoot, uploads].filter((folder) => folder !== undefined),
  };
}

/** One watcher for each folder: Node's recursive watch would go through all of node_modules. */
class FolderWatch {
  watching: Watching = { ignored: [] };
  readonly #watchers = new Map<string, FSWatcher>();

  constructor(readonly onChange: (file: string) => void) {}

  add(folder: string): void {
    this.#watchers.get(folder)?.close();
    try {
      const watcher = watch(folder, (_event, name) => name && this.#changed(join(folder, name)));
      this.#watchers.set(
        folder,
        watcher.on('error', () => watcher.close()),
      );
      for (const entry of readdirSync(folder, { withFileTypes: true })) {
        if (entry.isDirectory() && !this.#isIgnored(join(folder, entry.name)))
          this.add(join(folder, entry.name));
      }
    } catch (error) {
      if (codeOf(error) !== 'ENOENT')
        console.error(`pecan: cannot watch ${folder}: ${(error as Error).message}`);
    }
  }

  #isIgnored(path: string): boolean {
    return (
      /^(\.|node_modules$)/.test(basename(path)) ||
      this.watching.ignored.some((folder) => (path + sep).startsWith(folder + sep))
    );
  }

  #changed(path: string): void {
    if (this.#isIgnored(path)) return;
    const { templates } = this.watching;
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) this.add(path);
    else if (SOURCE.test(path) || (templates && path.startsWith(templates + sep))) this.onChange(path);
  }
}

async function stop(child: ChildProcess | undefined, patience?: number): Promise<void> {
  if (!child || child.exitCode !== null || child.signalCode !== null) return;
  const deadline = patience && setTimeout(() => child.kill('SIGKILL'), patience);
  child.removeAllListeners('exit').kill('SIGTERM');
  await once(child, 'exit');
  clearTimeout(deadline);
}

/** Runs `pecan serve` in a child, and starts it afresh on each change, whether or not the last one lived. */
export async function superviseServer(path: string | undefined, port: number | undefined): Promise<void> {
  const file = findConfig(path);
  let child: ChildProcess | undefined;
  let restarts = Promise.resolve();
  let timer: NodeJS.Timeout | undefined;
  let isStopping = false;

  function start(): void {
    if (isStopping) return;
    child = fork(process.argv[1] as string, [
      'serve',
      file,
      ...(port === undefined ? [] : ['--port', String(port)]),
    ]);
    child.on('exit', () => console.error('pecan: the server stopped. Waiting for a change.'));
    child.on('message', (watching: Watching) => {
      if (!Array.isArray(watching.ignored)) return;
      folders.watching = watching;
      if (watching.templates) folders.add(watching.templates);
    });
  }

  const folders = new FolderWatch((changed) => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      console.log(`${changed} changed. Restarting.`);
      restarts = restarts.then(() => stop(child, STOP_MS)).then(start);
    }, SETTLE_MS);
  });
  folders.add(dirname(file));
  start();

  await untilStopped(() => child?.kill('SIGKILL'));
  isStopping = true;
  await restarts;
  await stop(child);
}
