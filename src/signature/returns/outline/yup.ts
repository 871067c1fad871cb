import type { Node } from '../../dialects.js';
import type { JsonSchema } from '../../json-schema.js';
import { COERCED, UNSEEN, type Outliner } from './outliner.js';

export function inYup(node: Node, outliner: Outliner): JsonSchema {
  if (node.type === 'lazy' || node.conditions?.length > 0) return UNSEEN;
  if (node.type === 'object') return outliner.object(node.fields);
  if (node.type === 'array' || node.type === 'tuple')
    return outliner.list(node.spec.types ?? [], node.innerType);
  return node.type === 'string' ? { type: 'string' } : node.type === 'number' ? COERCED : {};
}
