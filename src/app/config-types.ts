import type { Express } from 'express';
import type { RequestViewerOptions } from '../request-viewer/request-viewer.js';
import type { RouterOptions } from '../router/serve/settings.js';
import type { UploadOptions } from '../uploads/uploads.js';
import type { PluginSettings } from './plugin-settings.js';

export interface AppConfig extends RouterOptions {
  /** The root controller. */
  root: object;
  /** A folder of files to serve as they are. */
  staticRoot?: string;
  /** Error pages by status, as for `errorDocuments`. */
  errors?: Readonly<Record<number, string>>;
  /** Parse multipart forms, with these options. */
  uploads?: boolean | UploadOptions;
}

export interface Config extends PluginSettings {
  /** 127.0.0.1, 8080 and 30,000 ms unless given. */
  server?: { host?: string; port?: number; shutdownTimeout?: number };
  app: AppConfig;
  requestViewer?: boolean | RequestViewerOptions;
  /** Adds settings, middlewares and plain routes, ahead of the router. */
  setupApp?: (app: Express, config: Config) => unknown;
  /** Closes pools and the like, once the work in hand is done. */
  teardown?: () => unknown;
  /** As an object, more names for `pecan shell`. */
  shell?: unknown;
  commands?: readonly Command[];
  /** The application's own keys. */
  [key: string]: unknown;
}

export interface CommandCall {
  /** The positional arguments, in order. */
  args: string[];
  /** By camel-cased long name. */
  options: Record<string, string | boolean | undefined>;
  config: Config;
  loadApp(): Promise<Express>;
}

/** A subcommand of `pecan`. */
export interface Command {
  name: string;
  description?: string;
  /** `'<path> [more...]'`, or a list of such names. */
  arguments?: string | readonly string[];
  options?: readonly { flags: string; description?: string; default?: string | boolean }[];
  run(call: CommandCall): unknown;
}
