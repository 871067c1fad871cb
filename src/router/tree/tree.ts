import type { AnyFunction } from '../../controllers/marks.js';
import { PecanError } from '../../core/errors.js';
import { explicitGuards, guardsFor, type Guard } from './guards.js';
import { childrenOf, hasRoutes, marksOfController, nodeOf, promote, type Node } from './node.js';

/** A controller tree, checked at start-up. */
export interface Tree {
  root: Node;
  /** Every controller that can be reached without running code, with the controllers that it holds. */
  children: Map<Node, [name: string, child: Node][]>;
  /** For controllers with no check of their own: the checks on their way from the root. */
  inheritedGuards: Map<object, readonly Guard[]>;
}

export function readTree(root: unknown): Tree {
  if (typeof root !== 'object' || root === null) {
    const fix =
      typeof root === 'function'
        ? `Pass an instance: new ${(root as AnyFunction).name}().`
        : 'Pass a class instance or a plain object.';
    throw new PecanError('PECAN_INVALID_CONTROLLER', `The root controller is not an object. ${fix}`);
  }
  const children = findControllers(root);
  for (const node of children.keys()) checkMembers(node);
  return { root: nodeOf(root), children, inheritedGuards: checkPaths(nodeOf(root), children) };
}

/** A field may hold a service or data. It is a controller only if it leads to an exposed method. */
function findControllers(root: object): Tree['children'] {
  const holders = new Map<object, object[]>([[root, []]]);
  const controllers = new Set<object>([root]);
  for (const object of holders.keys()) {
    if (hasRoutes(object)) controllers.add(object);
    for (const [, child] of childrenOf(object)) {
      if (!holders.has(child)) holders.set(child, []);
      holders.get(child)?.push(object);
    }
  }
  for (const controller of controllers)
    for (const holder of holders.get(controller) ?? []) controllers.add(holder);

  const childNodes = (parent: object): [string, Node][] =>
    childrenOf(parent).flatMap(([name, child]) =>
      controllers.has(child) ? [[name, nodeOf(child)] as [string, Node]] : [],
    );
  return new Map([...controllers].map((controller) => [promote(nodeOf(controller)), childNodes(controller)]));
}

/** Resolving a check throws for one that names a missing method. */
function checkMembers(node: Node): void {
  for (const endpoint of node.table.endpoints.values()) explicitGuards(node, endpoint.marks);
}

interface Visit {
  node: Node;
  path: string;
  guards: readonly Guard[];
  /** Below an `unlocked` controller, with no check since. */
  exempt: boolean;
}

/** Refuses a controller that one path guards and another leaves open. */
function checkPaths(root: Node, children: Tree['children']): Tree['inheritedGuards'] {
  const open = new Map<Node, string>();
  const guarded = new Map<Node, Visit>();
  const exempt = new Set<Node>();
  const queue: Visit[] = [
    {
      node: root,
      path: '/',
      guards: explicitGuards(root, marksOfController(root.controller)),
      exempt: false,
    },
  ];

  for (const visit of queue) {
    const { node, path, guards } = visit;
    const seen = guards.length === 0 ? open : visit.exempt ? exempt : guarded;
    if (seen.has(node)) continue;
    if (guards.length === 0) open.set(node, path);
    else if (visit.exempt) exempt.add(node);
    else guarded.set(node, visit);

    if (open.has(node) && guarded.has(node) && !node.secured) {
      throw new PecanError(
        'PECAN_UNGUARDED_PATH',
        `${node.table.name} is behind a check at ${guarded.get(node)?.path} but has none at ${open.get(node)}. ` +
          'If a field only holds it for use, start its name with _. If it is meant to be public, mark it unlocked.',
      );
    }
    for (const [name, child] of children.get(node) ?? []) {
      const marks = marksOfController(child.controller, node.table.marks.get(name));
      const added = guardsFor(node, marks);
      const isExempt = added.length === 0 && (visit.exempt || !!marks?.unlocked);
      queue.push({ node: child, path: `${path}${name}/`, guards: [...guards, ...added], exempt: isExempt });
    }
  }
  const onlyGuarded = [...guarded].filter(([node]) => !open.has(node));
  return new Map(onlyGuarded.map(([node, { guards }]) => [node.controller, guards]));
}
