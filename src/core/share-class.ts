/** Makes `instanceof type` accept instances from any loaded copy of the package. Subclasses are not affected. */
export function shareClass(type: { prototype: object }, name: string): void {
  const brand = Symbol.for(`express-pecan ${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: object, value: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === 'object' && value !== null && brand in (Object.getPrototypeOf(value) ?? {});
    },
  });
}
