import type { Express } from 'express';
import type { RequestViewerOptions } from '../request-viewer/request-viewer.js';
import type { RouterOptions } from '../router/options.js';
import type { UploadOptions } from '../uploads/uploads.js';
import type { PluginSettings } from './plugin-settings.js';

/** The config's `app` key: the router's options, and the middlewares that are mounted with it. */
export interface AppConfig extends RouterOptions {
  /** The root controller. */
  root: object;
  /** A folder of files to serve as they are. */
  staticRoot?: string;
  /** Error pages by status, as for `errorDocuments`. */
  errors?: Readonly<Record<number, string>>;
  /** Parse multipart forms, with these options. */
  uploads?: boolean | UploadOptions;
  /** As for `openApi`, in `pecan openapi`. */
  operationIds?: 'path';
}

/** The config's `server` key. Times are in milliseconds. */
export interface ServerConfig {
  /** The default is 127.0.0.1. */
  host?: string;
  /** The default is 8080. */
  port?: number;
  /** How long a shutdown waits for the work in flight. The default is 30,000. */
  shutdownTimeout?: number;
  /** How long to serve on after a signal, for a load balancer to notice `isShuttingDown()`. The default is 0. */
  drainDelay?: number;
  /** How long an idle connection is kept. The default is 65,000, which is longer than load balancers keep theirs. */
  keepAliveTimeout?: number;
  /** How long a request's headers may take to arrive. The default is Node's. */
  headersTimeout?: number;
  /** How long a whole request may take to arrive. The default is Node's. */
  requestTimeout?: number;
}

/** Describes a whole application, for `makeApp` and the `pecan` command. */
export interface Config extends PluginSettings {
  /** Where `pecan serve` listens, and how long things may take. */
  server?: ServerConfig;
  /** The root controller, and how it is served. */
  app: AppConfig;
  /** Shows each request on the terminal and in response headers, for development. Give `true` or its options. */
  requestViewer?: boolean | RequestViewerOptions;
  /** Opens pools and the like. It runs first under every `pecan` command, and under `loadTestApp`. */
  setup?: () => unknown;
  /** Adds settings, middlewares and plain routes, ahead of the router. */
  setupApp?: (app: Express, config: Config) => unknown;
  /** Closes pools and the like at shutdown, once the work in flight is done. */
  teardown?: () => unknown;
  /** If this is an object, its properties become variables in `pecan shell`. */
  shell?: unknown;
  /** The application's own subcommands of `pecan`. */
  commands?: readonly Command[];
  /** The application's own keys. */
  [key: string]: unknown;
}

/** What a custom command's `run` receives. */
export interface CommandCall {
  /** The positional arguments, in order. */
  args: string[];
  /** The options' values by camel-cased long name, so `--dry-run` is `dryRun`. */
  options: Record<string, string | boolean | undefined>;
  /** The loaded config. */
  config: Config;
  /** Builds the config's Express app. Later calls give the same app. */
  loadApp(): Promise<Express>;
}

/** A subcommand of `pecan`. */
export interface Command {
  /** The word to type after `pecan`. */
  name: string;
  /** The text that `pecan -h` shows for the command. */
  description?: string;
  /** The positional arguments, as `'<path> [more...]'` or as a list of such names. */
  arguments?: string | readonly string[];
  /** The command's options, with `flags` such as `'-o, --out <file>'`. */
  options?: readonly { flags: string; description?: string; default?: string | boolean }[];
  /** Does the work. The process exits once it returns, or its promise settles. */
  run(call: CommandCall): unknown;
}
