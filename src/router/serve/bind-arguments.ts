import { isPlainObject } from '../../core/options.js';
import type { InputProblem } from '../../core/schema.js';
import type { Steps } from '../../core/steps.js';
import { refuseUnreadBody } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import { essenceOf, isBodyUnread, MULTIPART } from '../../request/media-types.js';
import { Input, isFormBody } from '../../signature/input.js';
import { nestOne } from '../../signature/nest.js';
import { shapeOf } from '../../signature/shape.js';
import { columnLengths } from '../../signature/twins.js';
import { takesFields, type Parameter } from '../tree/endpoint.js';
import { flatten, type PathValue } from '../tree/pattern.js';
import type { Route } from '../tree/route.js';

type Found = [where: InputProblem['in'], value: unknown];

/** Sets `state.args`. If the method needs more than the path's values as they are, it returns the steps that do so. */
export function bindArguments(
  state: RequestState,
  route: Route,
  values: readonly PathValue[],
): Steps<void> | undefined {
  const { endpoint, parameters } = route;
  if (endpoint.hasInputSchemas || values.length < (parameters?.length ?? 0) || parameters?.at(-1)?.rest)
    return bindEach(state, route, values);
  state.args = values.slice();
  return undefined;
}

/** Takes `args` from the path, and then by name: from the body or else the query, and under `strict` from just one. The schemas' values follow them. */
function* bindEach(state: RequestState, route: Route, values: readonly PathValue[]): Steps<void> {
  const {
    parameters,
    endpoint: { options },
    branch,
  } = route;
  const input = new Input(state, branch.tree.isStrict);
  const args: unknown[] = parameters ? [] : [...values];
  const byName: string[] = [];
  const lists =
    parameters && parameters.length > values.length + 1
      ? parameters.slice(values.length).filter(({ schema }) => schema && shapeOf(schema)?.has('array'))
      : [];
  if (lists.length > 1)
    input.columns = columnLengths(
      lists.map((list) => [findByName(state, list, route)[1], list.schema && shapeOf(list.schema)]),
    );
  for (let index = 0, parameter; (parameter = parameters?.[index]); index++) {
    if (parameter.rest) {
      const rest = flatten(values.slice(index));
      args.push(
        ...(parameter.schema
          ? (((yield* bindOne(input, parameter, ['path', rest])) ?? []) as unknown[])
          : rest),
      );
    } else if (index < values.length) {
      // An id in an optional part may be absent. It is never looked for elsewhere.
      const value = values[index];
      const given = value === undefined ? { ...parameter, optional: true } : parameter;
      args.push(parameter.schema ? yield* bindOne(input, given, ['path', value]) : value);
    } else {
      const found = findByName(state, parameter, route);
      if (found[0] === 'query' || !branch.tree.isStrict) byName.push(parameter.name);
      args.push(yield* bindOne(input, parameter, found));
    }
  }
  if (options.query) {
    // What `args` took from the query must not upset a strict schema.
    const shape = shapeOf(options.query);
    const rest = Object.entries(state.query).filter(
      ([name]) => !byName.includes(name) || (shape?.names.has(name) ?? true),
    );
    args.push(yield* input.fields(options.query, Object.fromEntries(rest), 'query'));
  }
  if (options.body) args.push(yield* input.body(options.body));
  if (options.headers) args.push(yield* input.headers(options.headers));
  input.finish();
  state.args = args;
}

function findByName(state: RequestState, parameter: Parameter, route: Route): Found {
  const { endpoint, branch } = route;
  const { req } = state;
  const { isStrict } = branch.tree;
  const source =
    isStrict || !endpoint.readsBody ? (takesFields(endpoint, req.method) ? 'body' : 'query') : 'either';
  if (source === 'query') return ['query', pick(state.query, parameter, true, route)];

  const body: unknown = req.body;
  const inBody = isPlainObject(body) ? pick(body, parameter, isFormBody(state), route) : undefined;
  if (inBody !== undefined && (inBody !== null || parameter.schema)) return ['body', inBody];
  const inQuery = source === 'body' ? undefined : pick(state.query, parameter, true, route);
  if (inQuery !== undefined) return ['query', inQuery];
  // The value may well be in the body, and going on without it would lose it.
  if (isBodyUnread(req) && (!parameter.optional || essenceOf(req.headers['content-type']) === MULTIPART))
    refuseUnreadBody(req);
  return [
    source === 'body' || (isPlainObject(body) && req.headers['content-type']) ? 'body' : 'query',
    undefined,
  ];
}

function pick(
  fields: Record<string, unknown>,
  { name, schema }: Parameter,
  isText: boolean,
  route: Route,
): unknown {
  const shape = isText && schema && shapeOf(schema);
  const hasParts = shape && Object.keys(fields).some((field) => field !== name && field.startsWith(name));
  if (hasParts) return nestOne(fields, name, shape, declaredNames(route));
  return Object.hasOwn(fields, name) ? fields[name] : undefined;
}

/** A name such as `page.size` may be an input of its own, beside `page`. */
function declaredNames({ parameters = [], endpoint: { options } }: Route): string[] {
  const ofSchemas = [options.query, options.body].flatMap((schema) => [
    ...((schema && shapeOf(schema)?.names) || []),
  ]);
  return [...parameters.map(({ name }) => name), ...ofSchemas];
}

function* bindOne(
  input: Input,
  { name, optional, schema }: Parameter,
  [where, found]: Found,
): Steps<unknown> {
  if (!schema) return found === undefined && optional ? undefined : toText(input, name, [where, found]);
  const source = where !== 'body' ? 'text' : isFormBody(input.state) ? 'form' : 'json';
  const shape = source === 'json' ? undefined : shapeOf(schema);
  const isBlank =
    shape && typeof found === 'string' && (found === '' || (found.trim() === '' && !shape.takesText));
  if (!optional || (found !== undefined && !isBlank))
    return yield* input.value(schema, found, source, where, [name]);
  // An absent `{ 'page?': schema }` takes the schema's default if it has one, and is no problem if not.
  return yield* new Input(input.state).value(schema, undefined, 'json', where);
}

function toText(input: Input, name: string, [where, value]: Found): string | undefined {
  if (typeof value === 'string') return value;
  if (value === undefined) return input.refuse(where, [name], 'Required, but missing');
  // JSON.parse has already rounded it, so its text would not be what the client sent.
  if (Number.isInteger(value) && !Number.isSafeInteger(value))
    return input.refuse(where, [name], 'Too large for a JSON number: send it as a string');
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  return input.refuse(
    where,
    [name],
    `Must be text, not ${Array.isArray(value) ? 'a list' : value instanceof Blob ? 'a file' : 'an object'}`,
  );
}
