import { readdirSync, statSync, watch, type FSWatcher } from 'node:fs';
import { basename, join, sep } from 'node:path';
import type { Config } from '../app/config-types.js';
import { codeOf } from '../core/errors.js';

/** The folders to watch and to ignore. The server sends them to its supervisor, which never loads the config. */
export interface WatchSettings {
  templates?: string;
  ignored: string[];
}

const SOURCE = /\.([cm]?[jt]sx?|json|sql|html|njk|ejs|pug|hbs)$/;

export function watchSettingsOf({ app, stateDir }: Config): WatchSettings {
  const uploads = typeof app.uploads === 'object' ? app.uploads.directory : undefined;
  return {
    templates: app.templatePath,
    ignored: [stateDir, app.staticRoot, uploads].filter((folder) => folder !== undefined),
  };
}

/** Reports changed source files. It watches each folder singly, since a recursive watch would scan node_modules. */
export class FolderWatcher {
  settings: WatchSettings = { ignored: [] };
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
      this.settings.ignored.some((folder) => (path + sep).startsWith(folder + sep))
    );
  }

  #changed(path: string): void {
    if (this.#isIgnored(path)) return;
    const { templates } = this.settings;
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) this.add(path);
    else if (SOURCE.test(path) || (templates && path.startsWith(templates + sep))) this.onChange(path);
  }
}
