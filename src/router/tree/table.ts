import { currentGeneration } from '../../controllers/generation.js';
import {
  chainOf,
  declaredNames,
  findProperty,
  metadataOfMember,
  metadataOn,
  refuseForeignMetadata,
  type AnyFunction,
  type Metadata,
} from '../../controllers/metadata.js';
import { claim } from '../../controllers/stray-checks.js';
import { PecanError } from '../../core/errors.js';
import { compileEndpoint, type Endpoint } from './endpoint.js';
import { isReachableName } from './fields.js';

/** One URL shape of a controller: a method, and the names before and after its ids, such as `edit` in `/1/edit`. */
export interface Entry {
  endpoint: Endpoint;
  /** The name before the ids. */
  segment?: string;
  /** The name after the ids. */
  suffix?: string;
  /** Whether the URL must, or must not, hold an id of this controller's own. */
  hasOwnIds?: boolean;
}

/** Lists a class's exposed methods for matching. Instances share it, unless they add functions that have metadata. */
export interface Table {
  /** The generation in which the metadata was read. In a later one, the table is stale. */
  generation: number;
  name: string;
  /** Every exposed method and `when` handler, by its name in the source. */
  endpoints: Map<string, Endpoint>;
  /** The methods that go by their name or their `route`, by that segment. */
  segments: Map<string, Entry>;
  /** The metadata of every member that has any, fields included. */
  metadata: Map<string, Metadata>;
  /**
   * These three are `_route`, `_lookup` and `_default`. They have fields of their own, since matching often needs them.
   */
  route: Endpoint | undefined;
  lookup: Endpoint | undefined;
  fallback: Entry | undefined;
}

const classTables = new WeakMap<object, Table>();
/** Holds every controller's exposed methods. If `_route` returns another controller's, its checks would be skipped. */
export const tabledFunctions = new WeakSet<AnyFunction>();

/** Returns the table of a controller's exposed methods, which is cached by class where instances do not differ. */
export function tableOf(controller: object): Table {
  const prototype = (Object.getPrototypeOf(controller) as object | null) ?? Object.prototype;
  let table = classTables.get(prototype);
  if (table?.generation !== currentGeneration()) classTables.set(prototype, (table = buildTable(prototype)));
  for (const name of Object.getOwnPropertyNames(controller)) {
    const value: unknown = Object.getOwnPropertyDescriptor(controller, name)?.value;
    if (typeof value !== 'function') continue;
    refuseForeignMetadata(value, `${table.name}.${name}`);
    if (metadataOn(value) || table.metadata.has(name)) return buildTable(controller);
  }
  return table;
}

function nameOf(controller: object): string {
  const constructor = findProperty(controller, 'constructor')?.value as AnyFunction | undefined;
  return constructor?.name || 'Controller';
}

function buildTable(holder: object): Table {
  const name = nameOf(holder);
  const endpoints = new Map<string, Endpoint>();
  const metadataByMember = new Map<string, Metadata>();
  const members = chainOf(holder).flatMap((at) => [...Object.getOwnPropertyNames(at), ...declaredNames(at)]);
  for (const member of new Set(members)) {
    const property = findProperty(holder, member);
    if (typeof property?.value === 'function')
      refuseForeignMetadata(property.value as AnyFunction, `${name}.${member}`);
    const metadata = member === 'constructor' ? undefined : metadataOfMember(holder, member);
    if (!metadata) continue;
    metadataByMember.set(member, metadata);
    if (!metadata.exposures?.length || !property) continue;
    if (typeof property.value !== 'function') {
      throw new PecanError(
        'PECAN_INVALID_CONTROLLER',
        `${name}.${member} is exposed but is ${property.get ? 'a getter, and getters are never run' : 'not a function'}. Make it a method.`,
      );
    }
    endpoints.set(member, compileEndpoint(name, member, property.value as AnyFunction, metadata));
    claim(metadataOn(property.value));
    tabledFunctions.add(property.value as AnyFunction);
  }

  const segments = new Map<string, Entry>();
  for (const endpoint of endpoints.values()) {
    if (endpoint.metadata.when?.length) addHandler(name, endpoints, endpoint);
    else addSegment(segments, endpoint);
  }
  const special = (member: string): Endpoint | undefined =>
    metadataByMember.get(member)?.when?.length ? undefined : endpoints.get(member);
  const fallback = special('_default');
  return {
    generation: currentGeneration(),
    name,
    endpoints,
    segments,
    metadata: metadataByMember,
    route: special('_route'),
    lookup: special('_lookup'),
    fallback: fallback && { endpoint: fallback },
  };
}

export function clash(first: string, second: string, what: string): PecanError {
  return new PecanError(
    'PECAN_ROUTE_CLASH',
    `${first} and ${second} both claim ${what}. Rename or remove one.`,
  );
}

function addSegment(segments: Map<string, Entry>, endpoint: Endpoint): void {
  const { route } = endpoint.options;
  if (endpoint.path || (route === undefined && !isReachableName(endpoint.name))) return;
  const segment = route ?? endpoint.name;
  const other = segments.get(segment);
  if (other) throw clash(other.endpoint.label, endpoint.label, `the segment '${segment}'`);
  segments.set(segment, { endpoint, segment });
}

function addHandler(owner: string, endpoints: Map<string, Endpoint>, handler: Endpoint): void {
  if (handler.options.route || handler.methods) {
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      `${handler.label}: a when handler has no URL of its own. Put 'route' and 'methods' on its base.`,
    );
  }
  for (const { base: name, verb } of handler.metadata.when ?? []) {
    const base = endpoints.get(name);
    if (!base || base.metadata.when?.length) {
      throw new PecanError(
        'PECAN_WHEN_WITHOUT_BASE',
        `${handler.label} handles ${verb} for '${name}', but ${owner}.${name} is not exposed. Expose it, or correct the name.`,
      );
    }
    const other = (base.handlers ??= new Map()).get(verb);
    if (other && other !== handler) throw clash(other.label, handler.label, `${verb} on ${base.label}`);
    base.handlers.set(verb, handler);
  }
}
