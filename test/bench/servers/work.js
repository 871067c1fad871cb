// What every server does, so that they differ only in their framework.
import { z } from 'zod';

export const NewBook = z.object({ title: z.string().min(1), year: z.int(), tags: z.array(z.string()) });

export const findBook = (id) => ({ id, title: 'Emma', author: 'Jane Austen', year: 1815, inStock: true });

export const resourceNames = (count) => Array.from({ length: count }, (_, index) => `books${index}`);

/** Applies decorators as `experimentalDecorators` would, so that the peers need no compiler. */
export function decorate(Class, method, ...decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(Class.prototype, method);
  for (const decorator of decorators) decorator(Class.prototype, method, descriptor);
}
