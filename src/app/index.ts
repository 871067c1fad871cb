export type { AppConfig, Command, CommandCall, Config, ServerConfig } from './config-types.js';
export { conf, defineConfig } from './config.js';
export { loadConfig } from './load-config.js';
export { makeApp } from './make-app.js';
export { isShuttingDown } from '../core/lifetime.js';
