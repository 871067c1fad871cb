import { isUtf8 } from 'node:buffer';
import escapeHtml from 'escape-html';
import type { InputProblem } from '../../core/schema.js';
import type { RequestState } from '../../request/context.js';
import { essenceOf } from '../../request/media-types.js';
import { pathOf } from '../../request/url.js';
import {
  asSent,
  isNamedLikePassword,
  isText,
  keysOf,
  sentValues,
  stepsTo,
  type FailedForm,
} from '../failed-form.js';
import { attributeOf, elementsIn, isStatic, Page, textOf, type Control, type Element } from './page.js';

const NOT_TYPED_IN = ['hidden', 'submit', 'button', 'reset', 'image'];
const NEVER_SHOWN = ['password', 'file'];
const TICKED = ['checkbox', 'radio'];
/**
 * The score for a hidden value that was not sent. It is small, since that may be another row's id, but may also be
 * a timestamp or a value that a script fills in.
 */
const OTHER_HIDDEN_VALUE = -0.1;
/** Matches fields such as CSRF tokens. Their value changes on each page, so only their name identifies a form. */
const TOKEN = /csrf|xsrf|token|nonce/i;
const NEW_TOKEN = 0.01;

function groupBy<Key>(controls: Control[], keyOf: (control: Control) => Key): Control[][] {
  const groups = new Map<Key, Control[]>();
  for (const control of controls)
    (groups.get(keyOf(control)) ?? groups.set(keyOf(control), []).get(keyOf(control)))?.push(control);
  return [...groups.values()];
}

function valueOfOption(option: Element): string {
  return (
    attributeOf(option, 'value') ??
    textOf(option)
      .replace(/[\t\n\f\r ]+/g, ' ')
      .replace(/^ | $/g, '')
  );
}

function postsTo(form: Element | undefined, url: string): boolean {
  if (!form || attributeOf(form, 'method')?.toLowerCase() !== 'post') return false;
  const [action, base] = [attributeOf(form, 'action') ?? '', `http://localhost${pathOf(url)}`];
  return URL.canParse(action, base) && new URL(action, base).pathname === new URL(base).pathname;
}

class Filler {
  readonly #sentFor: (field: string) => unknown;
  readonly #problems: { path: InputProblem['path']; message: string | undefined }[];

  constructor(
    readonly page: Page,
    readonly form: FailedForm,
    problems: readonly InputProblem[],
  ) {
    const fields = Object.fromEntries(form.sentNames.map((name) => [name, form.fields[name]]));
    const sentKeys = Object.keys(form.fields).map(keysOf);
    this.#sentFor = sentValues({ fields });
    this.#problems = problems
      .filter((problem) => problem.in !== 'header')
      .map((problem) => ({
        path: asSent(problem.path, sentKeys),
        message: form.shown.has(problem) ? undefined : problem.message,
      }));
  }

  /** Fills the form that was most likely submitted, or all that tie. Filling another would wrongly untick its boxes. */
  fill(url: string): void {
    const forms = groupBy(this.page.controls, ({ form }) => form).map((controls) =>
      groupBy(controls, ({ name }) => name),
    );
    const scores = forms.map((fields) =>
      fields.reduce(
        (sum, field) => sum + this.#evidenceFor(field),
        postsTo(fields[0]?.[0]?.form, url) ? 0.5 : 0,
      ),
    );
    const best = Math.max(0.5, ...scores);
    // An upload may have been refused before any of its fields had arrived.
    const submitted =
      forms.length === 1 && this.form.isPartial ? forms : forms.filter((_fields, at) => scores[at] === best);
    // A form that has only a button has no control to be found by.
    if (submitted.length === 0) this.#showWholeErrors(this.page.forms.find((form) => postsTo(form, url)));
    for (const fields of submitted) {
      this.#showWholeErrors(fields[0]?.[0]?.form);
      for (const field of fields) {
        this.#refill(field);
        this.#showErrors(field);
      }
    }
  }

  #showWholeErrors(form: Element | undefined): void {
    for (const { path, message } of this.#problems)
      if (form && message && path.length === 0)
        this.page.addFirst(form, `<p class="error-message" role="alert">${escapeHtml(message)}</p>`);
  }

  #sent(name: string): string[] {
    return [this.#sentFor(name)].flat().filter(isText).map(String);
  }

  /** Scores how strongly the controls that share one name suggest that their form is the one that was submitted. */
  #evidenceFor(field: Control[]): number {
    const { name, isDisabled } = field[0] as Control;
    const sent = this.form.sentNames.some((sentName) => name === sentName || name.startsWith(`${sentName}[`))
      ? this.#sent(name)
      : [];
    const couldSend = ({ type, element }: Control): boolean =>
      !NOT_TYPED_IN.includes(type) || sent.includes(attributeOf(element, 'value') ?? '');
    if (sent.length > 0) return field.some(couldSend) ? 1 : TOKEN.test(name) ? NEW_TOKEN : OTHER_HIDDEN_VALUE;
    if (isDisabled) return 0;
    if (this.#problems.some(({ path }) => stepsTo(name, path) > 0)) return 1;
    return field.every(({ type }) => type === 'hidden') ? OTHER_HIDDEN_VALUE : 0;
  }

  #refill(field: Control[]): void {
    const { name } = field[0] as Control;
    const sent = this.#sent(name);
    if (sent.length === 0 && this.form.isPartial) return;
    const enabled = field.filter(({ isDisabled }) => !isDisabled);
    // Values come in the order of their controls, and a box has one only if it was ticked.
    let turn = 0;
    for (const control of enabled) {
      const { element, type } = control;
      const own = sent[turn];
      const tick = TICKED.includes(type) ? (attributeOf(element, 'value') ?? 'on') : undefined;
      if (tick === undefined || tick === own) turn++;
      if (control.isStatic || NOT_TYPED_IN.includes(type) || NEVER_SHOWN.includes(type)) continue;
      if (tick !== undefined) this.page.setAttribute(element, 'checked', sent.includes(tick));
      else if (type === 'select' && attributeOf(element, 'multiple') !== undefined)
        this.#select(element, sent);
      else if (own === undefined) continue;
      else if (type === 'select') this.#select(element, [own]);
      else if (isNamedLikePassword(name)) continue;
      else if (type === 'textarea') this.page.setText(element, own);
      else this.page.setAttribute(element, 'value', own);
    }
  }

  #select(select: Element, values: string[]): void {
    for (const option of elementsIn(select))
      if (option.tagName === 'option' && !isStatic(option))
        this.page.setAttribute(option, 'selected', values.includes(valueOfOption(option)));
  }

  #showErrors(field: Control[]): void {
    const { name } = field[0] as Control;
    const problems = this.#problems.filter(({ path }) => stepsTo(name, path) > 0);
    const editable = field.filter((control) => !control.isStatic && !NOT_TYPED_IN.includes(control.type));
    const items = field.filter(({ isDisabled }) => !isDisabled);
    for (const [at, control] of editable.entries()) {
      const { element, type } = control;
      // Boxes of one name are one field, with one message. Each of several text inputs is an item of a list.
      const isItem = editable.length > 1 && !TICKED.includes(type);
      const problem = problems.find(
        ({ path }) => !isItem || (items[path[stepsTo(name, path)] as number] ?? editable.at(-1)) === control,
      );
      if (!problem) continue;
      if (!NEVER_SHOWN.includes(type) && type !== 'editor')
        this.page.setAttribute(element, 'aria-invalid', 'true');
      if (problem.message && (isItem || at === editable.length - 1))
        this.page.addAfter(element, `<span class="error-message">${escapeHtml(problem.message)}</span>`);
    }
  }
}

/** Wraps `res.send`, which every view engine's output goes through, to refill the form in the next page that is sent. */
export function fillComingPage(state: RequestState, form: FailedForm, status: number): void {
  const { res, errors } = state;
  const { send } = res;
  res.send = function sendFilled(...args: [body?: unknown]) {
    const [body] = args;
    const type = essenceOf(res.getHeader('content-type'));
    const isPage =
      typeof body === 'string'
        ? type === '' || type === 'text/html'
        : type === 'text/html' && Buffer.isBuffer(body) && isUtf8(body);
    res.send = send;
    if (!isPage || res.statusCode !== status) return send.apply(res, args);
    const page = new Page(String(body));
    new Filler(page, form, errors).fill(state.req.originalUrl);
    return send.call(res, page.toString());
  };
}
