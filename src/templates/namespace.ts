import { chainOf } from '../controllers/metadata.js';
import { isPlainObject } from '../core/options.js';
import type { RequestState } from '../request/context.js';
import { formHelpers } from './form-helpers.js';
import type { Namespace } from './renderer.js';

/** Template engines copy own properties only, which would lose a class's getters and methods. */
function flatten(result: object): object {
  if (isPlainObject(result)) return result;
  const inherited = chainOf(result).slice(1).flatMap(Object.getOwnPropertyNames);
  const members = inherited
    .filter((name) => name !== 'constructor')
    .map((name) => {
      const value = (result as Namespace)[name];
      return [name, typeof value === 'function' ? value.bind(result) : value] as const;
    });
  return { ...Object.fromEntries(members), ...result };
}

/** Builds a template's variables. The method's result overrides `templateVars`, which override Express's locals. */
export function buildNamespace(
  state: RequestState,
  templateVars: object | undefined,
  result: object,
): Namespace {
  const { settings, ...appLocals } = state.req.app.locals as Namespace;
  const namespace: Namespace = {
    ...formHelpers(state),
    ...appLocals,
    ...state.res.locals,
    ...templateVars,
    ...flatten(result),
  };
  // Express's settings are non-enumerable, so a renderer that lists or serialises its variables does not leak them.
  return 'settings' in namespace
    ? namespace
    : Object.defineProperty(namespace, 'settings', { value: settings });
}
