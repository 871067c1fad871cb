import type { Node } from '../../dialects.js';
import type { JsonSchema } from '../../json-schema.js';
import { COERCED, SCALARS, UNSEEN, type Outliner } from './outliner.js';

/** Whether the schema's output comes from one of the application's transforms. */
function transformsInZod({ _def: def, _zod }: Node): boolean {
  const { type, effect, transform, in: first, out } = _zod?.def ?? def;
  return (
    type === 'transform' ||
    effect?.type === 'transform' ||
    !!transform ||
    (!!out && [first, out].some(transformsInZod))
  );
}

/** Outlines one node of a Zod 3 or Zod 4 schema. Their definitions differ only in their names. */
export function inZod(node: Node, outliner: Outliner): JsonSchema {
  const { of } = outliner;
  const def = node._zod?.def ?? node._def;
  const type: string = def.typeName?.slice('Zod'.length).toLowerCase() ?? def.type;
  if (def.coerce) return COERCED;
  if (def.innerType) return { allOf: [of(def.innerType)] };
  switch (type) {
    case 'object':
      return outliner.object(node.shape ?? def.shape, def.catchall);
    case 'record':
      return outliner.object({}, def.valueType);
    case 'array':
      return outliner.list([], def.element ?? def.type);
    case 'tuple':
      return outliner.list(def.items, def.rest);
    case 'set':
    case 'map':
      return outliner.collection(type, def.valueType);
    case 'union':
    case 'discriminatedunion':
      return { anyOf: def.options.map(of) };
    case 'intersection':
      return { allOf: [of(def.left), of(def.right)] };
    case 'lazy':
      return { allOf: [of(def.getter())] };
    case 'branded':
      return { allOf: [of(def.type)] };
    case 'effects':
      return def.effect.type === 'preprocess'
        ? outliner.preprocessed(def.effect.transform, def.schema)
        : { allOf: [of(def.schema)] };
    case 'pipe':
    case 'pipeline':
      if (def.in._zod?.def.type === 'transform')
        return outliner.preprocessed(def.in._zod.def.transform, def.out);
      return { allOf: (def.transform || transformsInZod(def.in) ? [def.in] : [def.in, def.out]).map(of) };
    case 'custom':
      return node._zod.bag.Class ? outliner.tested(def.fn) : {};
    case 'transform':
    case 'file':
      return {};
    case 'never':
      return { anyOf: [] };
    case 'literal':
    case 'enum':
    case 'nativeenum':
    case 'template_literal':
      return { type: ['string', 'number', 'boolean'] };
  }
  return SCALARS[type] ?? UNSEEN;
}
