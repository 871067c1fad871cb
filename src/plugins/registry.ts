import type { Config } from '../app/config-types.js';
import { folderOf } from '../app/config.js';
import { discover, instantiate, isCommand } from '../app/packages.js';
import type { PluginSource } from '../app/plugin-settings.js';
import { findProperty } from '../controllers/metadata.js';
import { PecanError } from '../core/errors.js';
import { isObject, nearMissOf } from '../core/options.js';
import { warn } from '../core/warnings.js';
import type { CronPlugin, EventWorker, Plugin, PreferencesPlugin } from './plugin.js';

/** The enabled plugins, by kind. */
export interface Registry {
  cron: CronPlugin[];
  workers: EventWorker[];
  preferences: PreferencesPlugin[];
}

/** A plugin's kind is told by its methods, not by `instanceof`: its package may have its own copy of our classes. */
const METHODS: Record<keyof Registry, string[]> = {
  cron: ['interval', 'run'],
  workers: ['handle'],
  preferences: ['defaults'],
};

export function invalidPlugin(name: string, reason: string): PecanError {
  return new PecanError('PECAN_INVALID_PLUGIN', `The plugin '${name}' ${reason}`);
}

function kindsOf(plugin: object): (keyof Registry)[] {
  const has = (method: string): boolean => typeof (plugin as Record<string, unknown>)[method] === 'function';
  return (Object.keys(METHODS) as (keyof Registry)[]).filter((kind) => METHODS[kind].every(has));
}

function check(plugin: unknown): Plugin {
  const name = isObject(plugin) ? plugin.name : undefined;
  if (typeof name !== 'string' || name === '' || Buffer.byteLength(name) > 80) {
    throw invalidPlugin(
      isObject(plugin) ? plugin.constructor.name : String(plugin),
      'needs a name of 1 to 80 bytes.',
    );
  }
  if (kindsOf(plugin as object).length === 0)
    throw invalidPlugin(name, 'needs interval() and run(), or handle(), or defaults().');
  return plugin as Plugin;
}

function warnOfMisspeltFields(plugin: Plugin): void {
  const fields = kindsOf(plugin).includes('cron') ? ['timezone', 'timeout'] : ['timeout'];
  for (const key of Object.keys(plugin)) {
    const meant = nearMissOf(key, fields, plugin);
    if (meant)
      warn({
        code: 'PECAN_NO_EFFECT',
        message: `The plugin '${plugin.name}': '${key}' is ignored. Write '${meant}'.`,
      });
  }
}

function byName(plugins: unknown[]): Map<string, Plugin> {
  const named = new Map<string, Plugin>();
  for (const plugin of plugins.map(check)) {
    if (named.has(plugin.name))
      throw invalidPlugin(plugin.name, 'is registered twice. Give each plugin a name of its own.');
    named.set(plugin.name, plugin);
  }
  return named;
}

const configured = new WeakSet<Plugin>();

function giveConfig(plugin: Plugin, value: Config): void {
  // A getter counts as the plugin's own `config` too. It is not called, since it may not be ready.
  const own = findProperty(plugin, 'config');
  if (own && (own.value !== undefined || !('value' in own)) && !configured.has(plugin)) return;
  if (Reflect.defineProperty(plugin, 'config', { value, writable: true, configurable: true }))
    configured.add(plugin);
}

/**
 * Reads a plugin's `timeout` or `lag`. A bad value only warns, since the plugin may use the name for
 * something else.
 */
export function millisecondsOf(plugin: Plugin, field: 'timeout' | 'lag'): number | undefined {
  const value: unknown = Reflect.get(plugin, field);
  if (value === undefined || value === 0 || value === Infinity) return undefined;
  if (typeof value === 'number' && value > 0 && (field === 'lag' || value < 2 ** 31)) return value;
  warn({
    code: 'PECAN_NO_EFFECT',
    message: `The plugin '${plugin.name}': '${field}' is ignored, since it is not a usable number of milliseconds.`,
  });
  return undefined;
}

/** Collects the enabled plugins. One that the application lists replaces an installed one of the same name. */
export async function collectPlugins(listed: readonly PluginSource[], config: Config): Promise<Registry> {
  const installed = (await discover(folderOf(config))).filter((found) => !isCommand(found));
  const registry: Registry = { cron: [], workers: [], preferences: [] };
  for (const plugin of new Map([
    ...byName(installed),
    ...byName([...new Set(listed)].map(instantiate)),
  ]).values()) {
    warnOfMisspeltFields(plugin);
    giveConfig(plugin, config);
    if (plugin.enabled && !(await plugin.enabled(config))) continue;
    for (const kind of kindsOf(plugin)) (registry[kind] as Plugin[]).push(plugin);
  }
  return registry;
}
