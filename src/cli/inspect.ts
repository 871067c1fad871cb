import type { Config } from '../app/config-types.js';
import { folderOf } from '../app/config.js';
import { routerOptionsOf } from '../app/make-app.js';
import { readManifest } from '../core/manifests.js';
import { mergeHooks, nameOfHook } from '../hooks/hook.js';
import { describeApi } from '../openapi/open-api.js';
import { routesOf } from '../router/routes-of.js';
import { readSettings } from '../router/options.js';
import { checksAmong, type Guard, type Guards } from '../router/tree/guards.js';
import { printTable } from './output.js';

/** A guard that comes twice is shown once. Two that have the same label, or none, are both shown. */
function labelsOf(guards: Guards): string[] {
  const isFirst = ({ check, label }: Guard, at: number): boolean =>
    guards.findIndex((other) => other.check === check && other.label === label) === at;
  return guards.filter(isFirst).map(({ label }) => label);
}

export function printRoutes(config: Config, { json }: { json?: boolean }): void {
  const settings = readSettings(config.app.root, routerOptionsOf(config));
  const { routes, unreachable } = routesOf(settings.tree);
  const { isStrict } = settings.tree;
  const rows = routes.map(({ verb, pattern, endpoint, isDynamic, guards, branch }) => ({
    method: verb,
    path: isDynamic
      ? pattern.template.replace(/\/?$/, '/*')
      : pattern.show(({ name, isList }) => `{${isList ? '*' : ''}${name}}`),
    ...(isStrict && !isDynamic && { pattern: pattern.text }),
    handler: endpoint.label,
    types: isDynamic && endpoint.name !== '_default' ? [] : [...new Set(endpoint.types)],
    checks: labelsOf(checksAmong(guards)),
    use: labelsOf(guards.filter(({ check }) => !check)),
    hooks: mergeHooks(settings.hooks, branch.hooks).map(nameOfHook),
  }));
  // Under `strict` the order is that in which the routes are tried.
  if (!isStrict) rows.sort((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)));

  if (json) console.log(JSON.stringify(rows, null, 2));
  else {
    const cells = rows.map((row) => [
      row.method,
      row.path,
      row.handler,
      row.types.join(', ') || '-',
      [...row.use, ...row.checks].join(', ') || 'unguarded',
      row.hooks.join(', ') || '-',
    ]);
    printTable(['METHOD', 'URL', 'HANDLER', 'TYPES', 'CHECKS', 'HOOKS'], cells);
  }
  const { warnings } = settings.tree.audit;
  for (const { code, message } of warnings) console.error(`pecan: warning: ${message} [${code}]`);
  const isNamed = (label: string): boolean =>
    warnings.some(({ message }) => message.startsWith(`${label} has no URL`));
  for (const { label } of unreachable.filter((endpoint) => !isNamed(endpoint.label)))
    console.error(`pecan: ${label} is exposed, but no fixed URL reaches it.`);
}

export function printOpenApi(
  config: Config,
  options: { title?: string; apiVersion?: string; basePath?: string },
): void {
  const project = readManifest(folderOf(config))?.manifest;
  const { title = project?.name, apiVersion = project?.version, basePath } = options;
  const { document, numberedIds } = describeApi(config.app.root, {
    title,
    version: apiVersion,
    basePath,
    strict: config.app.strict,
    problems: config.app.problems,
    operationIds: config.app.operationIds,
  });
  console.log(JSON.stringify(document, null, 2));
  if (numberedIds.length > 0)
    console.error(
      `pecan: warning: a new route can take over these numbered ids: ${numberedIds.join(', ')}. Set operationIds: 'path' in the config's app.`,
    );
  for (const { path = '', handler, reason } of document['x-pecan-undescribed']) {
    console.error(`pecan: not described: ${handler}${path && ` at ${path}`}. ${reason}`);
  }
}
