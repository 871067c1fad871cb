/** The source of a tree with `count` methods, five to a controller, each controller with its own schema. */
export function typedTree(count) {
  const indexes = Array.from({ length: count / 5 }, (_, index) => index);
  const controller = (n) => `
    const S${n} = z.object({ id: z.int(), name${n}: z.string(), tags: z.array(z.string()) });
    type S${n} = z.infer<typeof S${n}>;
    class C${n} extends RestController {
      @expose('json', { query: S${n}, returns: z.array(S${n}) }) getAll(filter: S${n}) { return [filter]; }
      @expose('json', { args: [{ id: z.int() }, 'view?'] }) getOne(id: number, view?: string) { return { id, view }; }
      @expose('json', { body: S${n}, returns: S${n} }) post(item: S${n}) { return item; }
      @expose('json', { args: [{ id: z.int() }], body: S${n}, returns: S${n} }) async put(id: number, item: S${n}) { return { ...item, id }; }
      @expose('json', { args: [{ id: z.int() }] }) delete(id: number) { return id; }
    }`;
  return [
    "import { expose, pecanRouter, RestController } from 'express-pecan';",
    "import { z } from 'zod';",
    ...indexes.map(controller),
    `pecanRouter({ ${indexes.map((n) => `c${n}: new C${n}()`).join(', ')} });`,
  ].join('\n');
}
