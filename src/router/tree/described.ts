// Start-up cannot know what `_lookup` and `_route` will return, so it follows the samples that their `describe` gives.
import { anObject, checkValue } from '../../core/options.js';
import { isThenable } from '../../core/steps.js';
import { Branch } from './branch.js';
import type { Endpoint } from './endpoint.js';
import { findControllers } from './find-controllers.js';
import { nodeOf } from './node.js';

/** A `describe` that makes a new sample each time could nest without end, so the depth is limited. */
const MAX_NESTING = 8;

/** The samples of a tree, by the controller and the method that gave them. */
export type Samples = Map<object, Map<string, object>>;

/** Returns a branch for each sample that the `_route` and `_lookup` of this branch's controller describe. */
export function describedBelow(branch: Branch): Branch[] {
  const { route, lookup } = branch.node.table;
  if (!route?.options.describe && !lookup?.options.describe) return [];
  const resolversAbove = branch.ancestors.flatMap(({ edge }) => edge?.resolver?.fn ?? []);
  return [route, lookup].flatMap((resolver) => {
    if (
      !resolver?.options.describe ||
      resolversAbove.includes(resolver.fn) ||
      resolversAbove.length >= MAX_NESTING
    )
      return [];
    return new Branch(branch.tree, nodeOf(sampleOf(branch, resolver)), branch, {
      resolver,
      count: segmentsTakenBy(resolver),
    });
  });
}

function sampleOf({ tree, node: { controller } }: Branch, { name, label, options }: Endpoint): object {
  const samples = tree.samples.get(controller) ?? new Map<string, object>();
  if (!samples.has(name)) {
    const sample = options.describe?.call(controller);
    checkValue(`${label}: the result of 'describe'`, sample, [
      'a controller',
      (value) => anObject[1](value) && !isThenable(value),
    ]);
    for (const [found, fields] of findControllers(sample as object)) tree.children.set(found, fields);
    tree.samples.set(controller, samples.set(name, sample as object));
  }
  return samples.get(name) as object;
}

function segmentsTakenBy({ name, parameters, min }: Endpoint): number {
  const named = parameters?.filter(({ rest }) => !rest).length;
  return name === '_route' ? (named ?? 0) : Math.max(named ?? min, 1);
}
