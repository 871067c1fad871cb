import { EXPOSE_RULES, type ExposeOptions } from '../controllers/expose-options.js';
import { aString, checkOptions, listOf } from '../core/options.js';
import type { Branch } from '../router/tree/branch.js';

/** A controller's `__openapi__`. */
export interface Inherited extends Pick<ExposeOptions, 'errors'> {
  tags?: string[];
}

/** Combines the `__openapi__` of the controllers down to this one. Errors add up, and the nearest tags win. */
export function inheritedBy(branch: Branch | undefined): Inherited {
  if (!branch) return {};
  const { controller, table } = branch.node;
  const holder = '__openapi__' in controller ? controller : controller.constructor;
  const own = (holder as { __openapi__?: Inherited } | undefined)?.__openapi__ ?? {};
  checkOptions(`${table.name}.__openapi__`, own, { tags: listOf(aString), errors: EXPOSE_RULES.errors });
  const above = inheritedBy(branch.parent);
  return { tags: own.tags ?? above.tags, errors: { ...above.errors, ...own.errors } };
}
