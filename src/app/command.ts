import type { Express } from 'express';
import type { Config } from './config.js';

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
