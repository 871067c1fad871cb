// Decides which fields of an object a URL may name.

/** Whether a URL may use this name. `_private` names, and those of `Object.prototype`, are never reachable. */
export function isReachableName(name: string): boolean {
  return name !== '' && !name.startsWith('_') && !(name in Object.prototype);
}

/** Returns the object in the own field `name`, if a URL may reach it. Getters are never run. */
export function childOf(parent: object, name: string): object | undefined {
  const value: unknown = Object.getOwnPropertyDescriptor(parent, name)?.value;
  return typeof value === 'object' && value !== null && !ArrayBuffer.isView(value) && isReachableName(name)
    ? value
    : undefined;
}

/** Whether `childOf` would give `child` again. Every request asks this, so it skips what cannot have changed. */
export function isStillChild(parent: object, name: string, child: object | undefined): boolean {
  if (child) return Object.getOwnPropertyDescriptor(parent, name)?.value === child;
  return !Object.hasOwn(parent, name) || !childOf(parent, name);
}

/** Lists the objects in the fields that a URL may reach, whether or not they are controllers. */
export function childrenOf(parent: object): [name: string, child: object][] {
  return Object.getOwnPropertyNames(parent).flatMap((name) => {
    const child = childOf(parent, name);
    return child ? [[name, child] as [string, object]] : [];
  });
}
