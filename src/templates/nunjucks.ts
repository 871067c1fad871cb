import { readFileSync, statSync } from 'node:fs';
import { join, posix, resolve, sep } from 'node:path';
import type nunjucks from 'nunjucks';
import { messageOf } from '../core/errors.js';
import { isHttpError, Redirect } from '../core/http-errors.js';
import { decodeText } from '../core/text.js';
import type { Renderer } from './renderer.js';

/**
 * Loads templates from inside `root`. Nunjucks's loader checks only a string prefix, keeps a BOM and reads only
 * UTF-8.
 */
function confinedLoader(root: string, noCache: boolean): nunjucks.ILoader {
  const loader = {
    isRelative: (name: string) => /^\.\.?\//.test(name),
    resolve: (from: string, to: string) => posix.join(posix.dirname(from), to),
    getSource(name: string) {
      const file = resolve(root, name);
      const inside = file.startsWith(root + sep) && !name.includes('\0');
      if (!inside || !statSync(file, { throwIfNoEntry: false })?.isFile()) return null;
      try {
        return { src: decodeText(readFileSync(file), undefined, 'It'), path: name, noCache };
      } catch (error) {
        // A bad file is the server's fault, so it must not pass for the 4xx that decoding throws.
        const reason = isHttpError(error) ? 'it is not saved as UTF-8 or UTF-16' : messageOf(error);
        throw Object.assign(new Error(`Cannot read the template ${file}: ${reason}`), { file });
      }
    },
  };
  return loader as nunjucks.ILoader;
}

/** Finds an HTTP error or a redirect that a helper threw. Nunjucks wraps it, which would turn `abort(404)` into a 500. */
function unwrap(error: Error): Error {
  for (let cause: unknown = error; cause instanceof Error; cause = cause.cause) {
    if (isHttpError(cause) || cause instanceof Redirect) return cause;
  }
  return error;
}

/** Says where a missing template was looked for, which Nunjucks leaves out. */
function withFolder(error: Error, root: string): Error {
  const name = /template not found: (.+)$/.exec(error.message)?.[1];
  if (!name || isHttpError(error)) return error;
  const message = `${error.message}. Create ${join(root, name)}, or set 'templatePath' to the folder that has it.`;
  return new Error(message, { cause: error });
}

type Setup = (environment: nunjucks.Environment) => unknown;
type Environments = Record<'plain' | 'escaping', nunjucks.Environment>;

function createEnvironments(root: string, noCache: boolean, setup?: Setup): Environments {
  // A JSON API needs no Nunjucks, so it is loaded late, and with `require`, as Jest's sandbox refuses `import()`.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const { Environment } = require('nunjucks') as typeof nunjucks;
  // Nunjucks inherits from `String.prototype`, which makes V8 put that object in dictionary mode and slows every string
  // method in the process. Enumerating an object that inherits from it restores fast mode for good.
  for (const key in Object.create(String.prototype)) void key;

  // `dev` keeps an error's cause. Each environment needs its own loader, since the loader holds the template cache.
  const create = (autoescape: boolean): nunjucks.Environment => {
    const options = { autoescape, dev: true };
    const environment = new Environment(confinedLoader(root, noCache), options);
    setup?.(environment);
    return environment;
  };
  return { escaping: create(true), plain: create(false) };
}

export function nunjucksRenderer(templatePath: string, noCache: boolean, setup?: Setup): Renderer {
  const root = resolve(templatePath);
  // A mistake in `setup` should show at start-up.
  let environments = setup && createEnvironments(root, noCache, setup);
  return {
    render: (template, namespace, { contentType }) =>
      // The synchronous form throws uncaught when an included file has a syntax error.
      new Promise((resolve, reject) => {
        const { plain, escaping } = (environments ??= createEnvironments(root, noCache));
        const environment = contentType === 'text/plain' ? plain : escaping;
        environment.render(template, { settings: namespace.settings, ...namespace }, (error, text) =>
          error ? reject(withFolder(unwrap(error), root)) : resolve(text ?? ''),
        );
      }),
  };
}
