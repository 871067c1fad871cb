import { dirname, isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Application, Express } from 'express';
import { PecanError } from '../core/errors.js';
import {
  aBoolean,
  anIdStyle,
  aFunction,
  aList,
  anObject,
  aString,
  between,
  checkOptions,
  checkValue,
  either,
  isObject,
  nearMissOf,
  type Documented,
} from '../core/options.js';
import { shared } from '../core/registry.js';
import { warn } from '../core/warnings.js';
import { storage } from '../request/context.js';
import { ROUTER_RULES } from '../router/options.js';
import type { AppConfig, Config } from './config-types.js';

/** The key for the folder that a config's paths are relative to. It is enumerable, so a spread copy keeps it. */
const FOLDER = Symbol.for('express-pecan config folder');

export function folderOf(config: object): string {
  return (config as { [FOLDER]?: string })[FOLDER] ?? process.cwd();
}

function callerFolder(): string | undefined {
  const { prepareStackTrace } = Error;
  const trace: { stack?: NodeJS.CallSite[] } = {};
  try {
    Error.prepareStackTrace = (_error, sites) => sites;
    Error.captureStackTrace(trace, defineConfig);
    const file = trace.stack?.[0]?.getFileName() ?? '';
    const path = file.startsWith('file:') ? fileURLToPath(file) : file;
    return isAbsolute(path) ? dirname(path) : undefined;
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
  }
}

/**
 * Types a config, and ties its relative paths to the file that it is written in.
 * @example export default defineConfig({ app: { root: new Root(), staticRoot: 'public' } });
 */
export function defineConfig<C extends Config>(
  config: C &
    Documented<Config> & {
      app: Documented<AppConfig> & Record<Exclude<keyof C['app'], keyof AppConfig>, never>;
    },
): C {
  return Object.assign(config, { [FOLDER]: callerFolder() });
}

const KEYS = [
  'server',
  'requestViewer',
  'setup',
  'setupApp',
  'teardown',
  'commands',
  'plugins',
  'cron',
  'notifications',
  'stateDir',
  'redis',
  'pgBoss',
];
/** Maps a name from Pecan's plugins, in lower case and without underscores, to what should be written. */
const NESTED_KEYS = new Map([
  ['enablenotifications', 'notifications: { enable }'],
  ['enablecron', 'cron: { enable }'],
]);
/** An application's own `servers` or `command` is told from a near miss by its value. */
const SHAPES: Record<string, (value: unknown) => boolean> = {
  server: isObject,
  commands: (value) => typeof value === 'object',
};
const warned = new Set<string>();

/** Warns of near misses such as `state_dir`. They are not errors, since an application may add any key. */
function warnOfMisspeltKeys(config: Config): void {
  for (const key of Object.keys(config)) {
    const meant = NESTED_KEYS.get(key.replaceAll('_', '').toLowerCase()) ?? nearMissOf(key, KEYS, config);
    if (!meant || warned.has(key) || SHAPES[meant]?.(config[key]) === false) continue;
    warned.add(key);
    warn({ code: 'PECAN_NO_EFFECT', message: `The config's '${key}' is ignored. Write '${meant}'.` });
  }
}

/** Checks a config, and gives a copy with its defaults filled in and its paths absolute. */
export function resolveConfig(given: unknown, where: string, folder?: string): Config {
  if (!isObject(given) || !isObject(given.app)) {
    throw new PecanError(
      'PECAN_INVALID_CONFIG',
      `${where} is not a config. Default-export defineConfig({ app: { root } }).`,
    );
  }
  const config = given as Config;
  const { app, server = {} } = config;
  const aDuration = between(0, 2 ** 31 - 1);
  const flagOrOptions = either(aBoolean, anObject);
  checkOptions(`${where}: app`, app, {
    root: anObject,
    staticRoot: aString,
    errors: anObject,
    uploads: flagOrOptions,
    operationIds: anIdStyle,
    ...ROUTER_RULES,
  });
  checkValue(`${where}: app.root`, app.root, ['a controller', isObject]);
  checkOptions(`${where}: server`, server, {
    host: aString,
    port: between(0, 65535),
    shutdownTimeout: aDuration,
    drainDelay: aDuration,
    keepAliveTimeout: aDuration,
    headersTimeout: aDuration,
    requestTimeout: aDuration,
  });
  for (const [key, rule] of Object.entries({
    requestViewer: flagOrOptions,
    setupApp: aFunction,
    commands: aList,
    plugins: aList,
    stateDir: aString,
  })) {
    if (config[key] !== undefined) checkValue(`${where}: ${key}`, config[key], rule);
  }

  warnOfMisspeltKeys(config);
  const base = folder ?? folderOf(config);
  const uploads =
    typeof app.uploads === 'object' && app.uploads.directory
      ? { ...app.uploads, directory: resolve(base, app.uploads.directory) }
      : app.uploads;
  return {
    ...config,
    [FOLDER]: base,
    server: { ...server, host: server.host ?? '127.0.0.1', port: server.port ?? 8080 },
    app: {
      ...app,
      uploads,
      templatePath: resolve(base, app.templatePath ?? 'templates'),
      staticRoot: app.staticRoot && resolve(base, app.staticRoot),
    },
    stateDir: resolve(base, config.stateDir ?? '.pecan'),
  };
}

/** Calls the config's `setup`, and returns whether it has one. An application may have a key of that name for data. */
export async function setUp(config: Config): Promise<boolean> {
  if (typeof config.setup !== 'function') return false;
  await config.setup();
  return true;
}

const APP_SETTING = 'pecan config';
const loaded = shared<{ latest?: Config }>('config', () => ({}));

/** Makes `config` the one that `conf()` returns, by default and for the requests of `app`. */
export function publishConfig(config: Config, app?: Express): void {
  loaded.latest = config;
  app?.set(APP_SETTING, config);
}

export function configOf(app: Application | undefined): Config | undefined {
  return app?.get(APP_SETTING) as Config | undefined;
}

/**
 * The config of the app that serves the current request, or else the last one loaded.
 * @example const { currency } = conf<typeof config>();
 */
export function conf<C extends Config = Config>(): C {
  const config = configOf(storage.getStore()?.state.req.app) ?? loaded.latest;
  if (config) return config as C;
  throw new PecanError(
    'PECAN_INVALID_CONFIG',
    'conf() was called before a config was loaded. Call it inside a function, not at the top of a module.',
  );
}
