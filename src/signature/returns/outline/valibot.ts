import { valibotRootOf, type Node } from '../../dialects.js';
import type { JsonSchema } from '../../json-schema.js';
import { SCALARS, UNSEEN, type Outliner } from './outliner.js';

export function inValibot(node: Node, outliner: Outliner): JsonSchema {
  const { of } = outliner;
  if (node.kind !== 'schema') {
    const root = valibotRootOf(node, 'input');
    // For a pipe, only its first schema is recovered, so a permissive one says nothing of what the rest reads.
    return ['any', 'unknown', 'custom', 'instance'].includes(root.type) ? UNSEEN : { allOf: [of(root)] };
  }
  if (node.pipe) {
    const end = node.pipe.findIndex(({ type }: Node) => /transform$|^to_/.test(type));
    return {
      allOf: node.pipe
        .slice(0, end < 0 ? undefined : end)
        .filter(({ kind }: Node) => kind === 'schema')
        .map(of),
    };
  }
  if (node.wrapped) return { allOf: [of(node.wrapped)] };
  if (node.entries) return outliner.object(node.entries, node.rest);
  if (node.item ?? node.items) return outliner.list(node.items ?? [], node.item ?? node.rest);
  switch (node.type) {
    case 'record':
      return outliner.object({}, node.value);
    case 'set':
    case 'map':
      return outliner.collection(node.type, node.value);
    case 'union':
    case 'variant':
      return { anyOf: node.options.map(of) };
    case 'intersect':
      return { allOf: node.options.map(of) };
    case 'lazy':
      return node.getter.length === 0 ? { allOf: [of(node.getter())] } : UNSEEN;
    case 'instance':
      return outliner.tested((value) => value instanceof node.class);
    case 'custom':
    case 'file':
    case 'blob':
      return {};
    case 'literal':
    case 'picklist':
    case 'enum':
      return { type: ['string', 'number', 'boolean'] };
  }
  return SCALARS[node.type] ?? UNSEEN;
}
