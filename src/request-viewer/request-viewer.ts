import type { RequestHandler } from 'express';
import { aBoolean, aString, checkOptions, isObject, listOf, type Rule } from '../core/options.js';
import { report } from '../core/report.js';
import { PecanHook } from '../hooks/hook.js';
import { stateOf, type Context, type RequestState } from '../request/context.js';
import { whenFinished } from '../request/finished.js';
import { pathOf } from '../request/url.js';
import { gateOf, ORDER } from '../response/gate.js';
import { DEFAULT_ITEMS, showItem } from './items.js';
import { secretTest } from './redact.js';

/** The options of `requestViewer` and `RequestViewerHook`. */
export interface RequestViewerOptions {
  /** What to show, in place of the defaults. Each is a default item such as `status`, a request property or a header. */
  items?: readonly string[];
  /** Requests whose path starts with one of these are not shown. */
  blacklist?: readonly string[];
  /** Where the lines are written. The default is standard output. */
  writer?: { write(text: string): unknown };
  /** Whether to write lines to `writer`. The default is `true`. */
  terminal?: boolean;
  /** Whether to add `X-Pecan-<item>` response headers. The default is `true`. */
  headers?: boolean;
  /** More names whose values are hidden, or `false` to hide none. */
  redact?: readonly (string | RegExp)[] | false;
}

const RULES: Record<keyof RequestViewerOptions, Rule> = {
  items: listOf([
    'a name of letters, digits, - and _',
    (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
  ]),
  blacklist: listOf(aString),
  writer: ['an object with a write method', (value) => isObject(value) && typeof value.write === 'function'],
  terminal: aBoolean,
  headers: aBoolean,
  redact: [
    'false, or a list of names and patterns',
    (value) =>
      value === false ||
      (Array.isArray(value) && value.every((name) => aString[1](name) || name instanceof RegExp)),
  ],
};

/** Returns the function that watches a request. Calling it twice for one request does no harm. */
function createViewer(options: RequestViewerOptions): (state: RequestState) => void {
  checkOptions('requestViewer', options, RULES);
  const {
    items = DEFAULT_ITEMS,
    blacklist = [],
    writer = process.stdout,
    terminal = true,
    headers = true,
  } = options;
  const isSecret = secretTest(options.redact ?? []);
  const watched = new WeakSet<RequestState>();

  function show(state: RequestState, canSetHeaders: boolean): void {
    const shown = items.map((item) => [item, showItem(item, state, isSecret)] as const);
    if (headers && canSetHeaders)
      for (const [item, text] of shown) state.res.setHeader(`X-Pecan-${item}`, text);
    try {
      if (terminal)
        writer.write(`${shown.map(([item, text]) => `${item.padEnd(12)} - ${text}\n`).join('')}\n`);
    } catch (error) {
      report("the request viewer's writer failed", error);
    }
  }

  return (state) => {
    const path = pathOf(state.req.originalUrl);
    if (state.isSubrequest || watched.has(state) || blacklist.some((prefix) => path.startsWith(prefix)))
      return;
    watched.add(state);
    let isShown = false;
    const showOnce = (canSetHeaders: boolean): void => {
      if (!isShown) show(state, canSetHeaders);
      isShown = true;
    };
    gateOf(state).add(ORDER.requestViewer, () => showOnce(true));
    whenFinished(state.res, () => showOnce(false));
  };
}

/**
 * Shows each request on the terminal and in response headers. For development.
 * @example app.use(requestViewer({ blacklist: ['/favicon.ico'] }));
 */
export function requestViewer(options: RequestViewerOptions = {}): RequestHandler {
  const watch = createViewer(options);
  return function requestViewer(req, res, next) {
    watch(stateOf(req, res));
    next();
  };
}

/** Works like `requestViewer`, but as a hook, so that it can cover one router or one controller. */
export class RequestViewerHook extends PecanHook {
  readonly #watch: (state: RequestState) => void;

  constructor(options: RequestViewerOptions = {}) {
    super();
    this.#watch = createViewer(options);
  }

  /** Watches the request. Only `after` always runs, and it does so just before the viewer must add its headers. */
  override after(state: Context): void {
    this.#watch(state as RequestState);
  }
}
