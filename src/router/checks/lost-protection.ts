// Finds methods that have less protection than the code around them suggests. Each finding is a message for a warning.
import type { ExposeOptions } from '../../controllers/expose-options.js';
import { isIdentity, type Identity } from '../../controllers/identity.js';
import {
  chainOf,
  findProperty,
  metadataOfController,
  metadataOfMember,
  type Metadata,
} from '../../controllers/metadata.js';
import { flatten, type Middleware } from '../../controllers/middlewares.js';
import type { Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import { childrenOf } from '../tree/fields.js';
import { explicitChecks, parentCheckFor } from '../tree/guards.js';
import { nodeOf, type Node } from '../tree/node.js';

export function* lostProtection(branch: Branch): Generator<string> {
  const { node } = branch;
  // Under `strict`, nothing replaces a controller's check, and a handler has its base's `use`.
  const { isStrict } = branch.tree;
  if (!isStrict) yield* replacedIdentity(branch);
  for (const endpoint of node.table.endpoints.values()) {
    for (const handler of new Set(endpoint.handlers?.values()))
      yield* weakerHandler(node, endpoint, handler, isStrict);
    const overridden = overriddenMetadata(node, endpoint);
    if (overridden) yield* lostInOverride(branch, endpoint, overridden);
  }
}

/** Finds overrides that have lost a transaction or an action, or whose middlewares have other names. */
export function* weakerOverrides(node: Node): Generator<string> {
  for (const endpoint of node.table.endpoints.values()) {
    const overridden = overriddenMetadata(node, endpoint);
    if (!overridden) continue;
    yield* lostMiddlewares(endpoint, overridden);
    const own = { ...metadataOfController(node.controller), ...endpoint.metadata };
    for (const name of ['transactional', 'afterCommit', 'afterRollback'] as const) {
      const isIn = (metadata: Metadata): boolean => [metadata[name] ?? []].flat().length > 0;
      if (isIn(overridden) && !isIn(own))
        yield `${endpoint.label} has no @${name}, though the method that it overrides has. It is exposed again, and so inherits none. Repeat it there.`;
    }
  }
}

/** A member's own `secure` takes the place of its controller's `checkPermissions`, and so of signing in. */
function* replacedIdentity(branch: Branch): Generator<string> {
  const { controller, table } = branch.node;
  const check: unknown = findProperty(controller, 'checkPermissions')?.value;
  if (!isIdentity(check)) return;
  for (const { label, metadata } of table.endpoints.values())
    if (!metadata.when?.length) yield* withoutIdentity(branch, label, metadata, check);
  for (const [field, child] of childrenOf(controller)) {
    if (nodeOf(child).isController)
      yield* withoutIdentity(
        branch,
        `${table.name}.${field}`,
        metadataOfController(child, table.metadata.get(field)),
        check,
      );
  }
}

function* withoutIdentity(
  branch: Branch,
  label: string,
  metadata: Metadata | undefined,
  identity: Identity<unknown>,
): Generator<string> {
  if (!metadata?.checks?.length || metadata.unlocked) return;
  const guards = [
    ...branch.guards,
    ...parentCheckFor(branch, metadata, 0),
    ...explicitChecks(branch, metadata, 0),
  ];
  if (guards.some(({ check }) => check === identity)) return;
  yield `${label} has a check of its own, which replaces the identity '${identity.name}', so it does not ask for that sign-in. Secure it with both. If that is meant, mark it unlocked too.`;
}

function* weakerHandler(
  { secured }: Node,
  base: Endpoint,
  handler: Endpoint,
  isStrict: boolean,
): Generator<string> {
  const missing = !isStrict && missingMiddlewares(base.middlewares, handler);
  if (missing)
    yield `${handler.label} runs without ${missing}, since a when handler does not get the 'use' of ${base.label}. Repeat the list there. If that is meant, give it 'use: []'.`;
  const isDecided = ({ metadata }: Endpoint): boolean => !!metadata.checks?.length;
  if (
    secured &&
    base.metadata.unlocked &&
    !isDecided(base) &&
    !isDecided(handler) &&
    !handler.metadata.unlocked
  )
    yield `${handler.label} is open to all, since its base ${base.label} is unlocked. Secure it. If that is meant, mark it unlocked too.`;
}

function optionsOf({ exposures = [] }: Metadata): ExposeOptions {
  return Object.assign({}, ...exposures) as ExposeOptions;
}

function* lostMiddlewares(endpoint: Endpoint, overridden: Metadata): Generator<string> {
  const missing = missingMiddlewares(flatten(optionsOf(overridden).use ?? []), endpoint);
  if (missing)
    yield `${endpoint.label} runs without ${missing}, which the method that it overrides has in 'use'. Repeat the list there. If that is meant, give it 'use: []'.`;
}

function* lostInOverride(branch: Branch, endpoint: Endpoint, overridden: Metadata): Generator<string> {
  const { label, options, metadata } = endpoint;
  const before = optionsOf(overridden);
  // With no list at all, the loss is certain, whatever the middlewares are called.
  if (!options.use) yield* lostMiddlewares(endpoint, overridden);
  for (const name of ['returns', 'methods', 'path'] as const) {
    if (before[name] !== undefined && options[name] === undefined)
      yield `${label} has no '${name}', though the method that it overrides has, and options are not inherited. Give it its own.`;
  }
  for (const check of overridden.checks ?? [])
    if (isIdentity(check)) yield* withoutIdentity(branch, label, metadata, check);
}

/** Names the `expected` middlewares that the method's `use` lacks. `use: []` opts out, so nothing is missing then. */
function missingMiddlewares(expected: readonly Middleware[], { options, middlewares }: Endpoint): string {
  if (options.use?.length === 0) return '';
  // Two calls of one factory give two functions with one name.
  const missing = expected.filter(({ name }) => !middlewares.some((own) => own.name === name));
  return missing.map(({ name }) => name || 'an anonymous middleware').join(' and ');
}

/** Returns the metadata of the nearest exposed method in a base class that this method overrides. */
function overriddenMetadata({ controller }: Node, { name, metadata }: Endpoint): Metadata | undefined {
  return chainOf(controller)
    .slice(1)
    .map((prototype) => metadataOfMember(prototype, name))
    .find((above) => above?.exposures?.some((exposure) => !metadata.exposures?.includes(exposure)));
}
