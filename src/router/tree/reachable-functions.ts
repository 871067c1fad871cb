// `_route` may return any exposed function. One that belongs to a secured controller would run without its check.
import { chainOf, findProperty, metadataOfController } from '../../controllers/metadata.js';
import { isObject } from '../../core/options.js';

/** Private fields may hold services, whose insides are not worth walking to the end. */
const MAX_OBJECTS = 10_000;

/** Caches, for each function that a controller's fields lead to (`_name` fields too), whether it is behind a guard. */
const held = new WeakMap<object, WeakMap<object, boolean>>();

/** Whether the fields of `controller` lead to `fn` through a guarded object. It is undefined if none leads to `fn`. */
export function isReachedBehindCheck(controller: object, fn: object): boolean | undefined {
  if (!held.has(controller)) held.set(controller, functionsBelow(controller));
  return held.get(controller)?.get(fn);
}

function functionsBelow(root: object): WeakMap<object, boolean> {
  const functions = new WeakMap<object, boolean>();
  const objects = new Map([[root, false]]);
  for (const [object, isBelowCheck] of objects) {
    const isChecked = isBelowCheck || (object !== root && hasGuards(object));
    for (const holder of chainOf(object)) {
      for (const name of Object.getOwnPropertyNames(holder)) {
        const value: unknown = Object.getOwnPropertyDescriptor(holder, name)?.value;
        if (typeof value === 'function') functions.set(value, isChecked || !!functions.get(value));
        else if (
          isObject(value) &&
          !ArrayBuffer.isView(value) &&
          !objects.has(value) &&
          objects.size < MAX_OBJECTS
        )
          objects.set(value, isChecked);
      }
    }
  }
  return functions;
}

function hasGuards(object: object): boolean {
  const type = (findProperty(object, 'constructor')?.value as object | undefined) ?? {};
  return (
    'checkPermissions' in object ||
    '__use__' in object ||
    '__use__' in Object(type) ||
    !!metadataOfController(object)?.checks?.length
  );
}
