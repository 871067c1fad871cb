export { CronPlugin, EventWorker, PreferencesPlugin, type PecanEvent, type PluginCall } from './plugin.js';
export type { PluginOptions } from './runtime.js';
export type { NotificationSettings, RedisSettings } from '../app/plugin-settings.js';
export { startPlugins, type RunningPlugins } from './start-plugins.js';
export { defineCron, defineWorker, type CronDefinition, type WorkerDefinition } from './define.js';
export type { PecanEvents } from './events/names.js';
export { emit } from './events/emit.js';
