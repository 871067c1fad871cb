// Tells when `res.json` and `res.send` would do nothing but Express's usual work, so that it can be done faster.
import type { Response } from 'express';

/** Each of Express's two methods ends by calling this one. */
const NEXT_METHOD = { json: 'send', send: 'end' } as const;
type Sender = keyof typeof NEXT_METHOD;
type Method = (...args: unknown[]) => unknown;

const verdicts = new WeakMap<Method, boolean>();

/** Whether `res[name]` has been seen to be Express's own method, with no wrapper around it. */
export function isUnwrapped(res: Response, name: Sender): boolean {
  return verdicts.get(res[name]) === true;
}

/**
 * Calls `res[name](body)`. A wrapper on Express's prototype may have the very name of what it wraps, so the first
 * call of a function also counts the calls that stand between it and the next method. Express's own has none.
 */
export function sendThroughExpress(res: Response, name: Sender, body: unknown): void {
  const method: Method = res[name];
  if (Object.hasOwn(res, name) || method.name !== name || verdicts.has(method))
    return void method.call(res, body);

  const methods = res as unknown as Record<string, Method>;
  const nextName = NEXT_METHOD[name];
  const [next, isOwn] = [methods[nextName] as Method, Object.hasOwn(res, nextName)];
  const depth = stackDepth();
  const watched: Method = (...args) => {
    // The two further frames are those of `method` and of this function.
    verdicts.set(method, stackDepth() === depth + 2);
    return next.apply(res, args);
  };
  methods[nextName] = watched;
  try {
    verdicts.set(method, false);
    method.call(res, body);
  } finally {
    if (methods[nextName] === watched && !isOwn) delete methods[nextName];
    else if (methods[nextName] === watched) methods[nextName] = next;
  }
}

function stackDepth(): number {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', Infinity);
  const depth = String(new Error().stack).split('\n').length;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return depth;
}

/** Which ETags the app makes: none, Express's default weak ones, or others. */
export function etagKindOf({ app }: Response): 'none' | 'default' | 'other' {
  const settings = app.settings as Record<string, unknown>;
  const make = settings['etag fn'] as Method | undefined;
  if (!make) return settings.etag ? 'other' : 'none';
  return settings.etag === 'weak' && make.name === 'generateETag' ? 'default' : 'other';
}
