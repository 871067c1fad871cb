// Random controller trees. Each method tells in headers its name, as `pecan routes` would give it, and how it was called.
import fc from 'fast-check';

const some = (members, options) =>
  fc.record(members, { requiredKeys: [], noNullPrototype: true, ...options });

const method = fc.record({
  declaresArgs: fc.boolean(),
  offersHtml: fc.boolean(),
  extraIds: fc.constantFrom(0, 0, 1, 2),
  methods: fc.constantFrom(undefined, undefined, ['GET'], ['POST', 'PUT']),
  handles: fc.constantFrom(undefined, undefined, 'POST', 'DELETE'),
});

/** How many ids of its own each method of a RestController takes. */
const REST_IDS = {
  getAll: 0,
  getOne: 1,
  get: 0,
  post: 0,
  put: 1,
  delete: 1,
  edit: 1,
  new: 0,
  pay: 1,
  head: 1,
};

export const { treeSpec } = fc.letrec((tie) => ({
  treeSpec: fc.record({
    isRest: fc.boolean(),
    restMethods: some(Object.fromEntries(Object.keys(REST_IDS).map((name) => [name, method]))),
    plainMethods: some({ index: method, show: method, café: method, 'a b': method, _default: method }),
    below: fc.oneof({ maxDepth: 3, depthSize: 'xlarge' }, fc.constant({}), {
      weight: 3,
      arbitrary: some({ shops: tie('treeSpec'), payouts: tie('treeSpec'), _lookup: tie('treeSpec') }),
    }),
  }),
}));

/** A query for the `args` that a path leaves unfilled. */
export const EVERY_ARGUMENT = Array.from({ length: 9 }, (_, at) => `p${at}=x`).join('&');

/** Many trees under one root, so that one run of a command lists them all. */
export function buildForest(pecan, seed) {
  const specs = fc.sample(treeSpec, { seed, numRuns: 60 });
  return Object.fromEntries(specs.map((spec, at) => [`tree${at}`, buildTree(pecan, spec, `Tree${at}`)]));
}

/** `pecan` is the package, so that a test and a program that it starts can each bring their own. */
export function buildTree(pecan, { isRest, restMethods, plainMethods, below }, name = 'Root', inherited = 0) {
  const { context, expose, RestController, when } = pecan;
  const controller = new { [name]: class extends (isRest ? RestController : Object) {} }[name]();

  function add(member, { declaresArgs, offersHtml }, count, mark) {
    const fn = (...args) => {
      const { res, route } = context();
      res.set('X-Ran', encodeURIComponent(`${name}.${member}`));
      res.set('X-Call', encodeURIComponent(`${route?.method} ${args}`));
      return JSON.stringify(args);
    };
    Object.defineProperty(fn, 'length', { value: count });
    if (offersHtml) expose({ contentType: 'text/html' }, fn);
    const args = declaresArgs ? Array.from({ length: count }, (_, at) => `p${at}`) : undefined;
    controller[member] = mark({ contentType: 'application/json', args }, fn);
  }

  for (const [member, spec] of Object.entries(isRest ? restMethods : plainMethods)) {
    const count = inherited + (isRest ? REST_IDS[member] : spec.extraIds);
    const methods = isRest ? undefined : spec.methods;
    add(member, spec, count, (options, fn) => expose({ ...options, methods }, fn));
    if (spec.handles && !isRest)
      add(`${member}_handler`, spec, count, (options, fn) => when(member, spec.handles, options, fn));
  }
  if (isRest && restMethods.pay) controller._customActions = { pay: ['POST'] };

  for (const [field, spec] of Object.entries(below)) {
    if (field !== '_lookup') {
      const ownIds = isRest && restMethods.getOne ? 1 : 0;
      controller[field] = buildTree(pecan, spec, `${name}_${field}`, inherited + ownIds);
      continue;
    }
    const describe = () => buildTree(pecan, spec, `${name}_found`, inherited);
    const lookup = (id, ...remainder) => /^\d+$/.test(id) && [describe(), remainder];
    controller._lookup = expose({ describe }, lookup);
  }
  return controller;
}
