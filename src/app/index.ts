export type { Command, CommandCall } from './command.js';
export { conf, defineConfig, type AppConfig, type Config } from './config.js';
export { loadConfig } from './load-config.js';
export { makeApp } from './make-app.js';
