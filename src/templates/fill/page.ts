// Finds and edits the form controls in an HTML page, so that a failed form can be refilled.
// On a page with several forms, `fillForm` picks the one whose fields, hidden values, button and `action` best match
// the request.
// The page must be `text/html`, as a string or UTF-8 bytes. Streams, files, a `Response` and the contents of
// `template` elements are sent unchanged.
// `express.urlencoded({ extended: true })` renumbers names like `lines[7]`, so the router cannot match those rows to
// their fields.
import escapeHtml from 'escape-html';
import type { DefaultTreeAdapterTypes as Tree } from 'parse5';

/** An HTML element, as parse5 represents it. */
export type Element = Tree.Element;

/**
 * Matches a whole attribute, since parse5 reports the end of its name as its end when no space follows the value.
 * It avoids `\s`, which matches more than HTML's whitespace.
 */
const ATTRIBUTE = /[^][^\t\n\f\r =/>]*([\t\n\f\r ]*=[\t\n\f\r ]*("[^"]*"|'[^']*'|[^\t\n\f\r >]*))?/y;
/** Matches an attribute left with no value, as by `class={{ nothing }}`. Text added after it would become its value. */
const AWAITS_VALUE = /=\s*$/;

/** An `input`, a `select`, a `textarea` or a `button`. */
export interface Control {
  element: Element;
  name: string;
  /** An input's type, 'editor' for a hidden one with `data-refill`, or else the element's name. */
  type: string;
  /** The form that sends it, if any. */
  form: Element | undefined;
  /** Whether the control or an ancestor has `data-static`, which keeps it from being refilled. */
  isStatic: boolean;
  /** Whether the control or a fieldset around it is disabled, so that a browser does not send it. */
  isDisabled: boolean;
}

export function attributeOf({ attrs }: Element, name: string): string | undefined {
  return attrs.find((attribute) => attribute.name === name)?.value;
}

export function* elementsIn(parent: Tree.ParentNode): Generator<Element> {
  const waiting = parent.childNodes.toReversed();
  for (let node; (node = waiting.pop());) {
    if (!('tagName' in node)) continue;
    yield node;
    for (const child of node.childNodes.toReversed()) waiting.push(child);
  }
}

export function textOf({ childNodes }: Element): string {
  return childNodes
    .map((node) => ('value' in node ? node.value : 'tagName' in node ? textOf(node) : ''))
    .join('');
}

/** Returns `element` and its ancestors, innermost first. */
function ancestorsOf(element: Element): Element[] {
  const ancestors = [];
  for (let node: Tree.ParentNode | null = element; node && 'tagName' in node; node = node.parentNode)
    ancestors.push(node);
  return ancestors;
}

export function isStatic(element: Element): boolean {
  return ancestorsOf(element).some((ancestor) => attributeOf(ancestor, 'data-static') !== undefined);
}

/** A script fills a hidden input that has `data-refill` with what the user typed, as a rich-text editor does. */
function typeOf(element: Element): string {
  if (element.tagName !== 'input') return element.tagName;
  const type = attributeOf(element, 'type')?.toLowerCase() ?? 'text';
  return type === 'hidden' && attributeOf(element, 'data-refill') !== undefined ? 'editor' : type;
}

/** An HTML page whose controls can be edited in place, with every other byte kept as it was. */
export class Page {
  readonly forms: Element[];
  readonly controls: Control[];
  readonly #html: string;
  readonly #edits: [start: number, end: number, text: string][] = [];

  constructor(html: string) {
    // The parser is loaded late, as only `fillForm` needs it, and with `require`, as Jest's sandbox refuses `import()`.
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    const { parse } = require('parse5') as typeof import('parse5');
    const elements = [...elementsIn(parse(html, { sourceCodeLocationInfo: true, scriptingEnabled: false }))];
    const forms = elements.filter(({ tagName }) => tagName === 'form');
    const spans = forms.map((form) => {
      const start = form.sourceCodeLocation?.startOffset ?? 0;
      return { form, start, end: start + html.slice(start).search(/<\/form|$/i) };
    });
    // A form between the rows of a table is parsed as empty, but still owns the controls up to its end tag.
    const formAt = ({ sourceCodeLocation: place }: Element): Element | undefined =>
      spans.find(({ start, end }) => place && start < place.startOffset && place.startOffset < end)?.form;
    this.#html = html;
    this.forms = forms;
    this.controls = elements.flatMap((element) => {
      const name = attributeOf(element, 'name');
      if (!name || !['input', 'select', 'textarea', 'button'].includes(element.tagName)) return [];
      const ancestors = ancestorsOf(element);
      const formId = attributeOf(element, 'form');
      return {
        element,
        name,
        type: typeOf(element),
        form: formId
          ? forms.find((form) => attributeOf(form, 'id') === formId)
          : (ancestors.find(({ tagName }) => tagName === 'form') ?? formAt(element)),
        isStatic: isStatic(element),
        isDisabled: ancestors.some(
          (ancestor) =>
            (ancestor === element || ancestor.tagName === 'fieldset') &&
            attributeOf(ancestor, 'disabled') !== undefined,
        ),
      };
    });
  }

  /** Sets an attribute. Pass `true` or `false` to add or remove a boolean one, such as `checked`. */
  setAttribute(element: Element, name: string, value: string | boolean): void {
    const { attrs = {}, startOffset = 0 } = element.sourceCodeLocation ?? {};
    const old = attributeOf(element, name);
    if (typeof value === 'boolean' ? value === (old !== undefined) : value === old) return;
    const text = typeof value === 'string' ? `${name}="${escapeHtml(value)}"` : value ? name : '';
    const endOf = (start: number): number =>
      start + (Object.assign(ATTRIBUTE, { lastIndex: start }).exec(this.#html)?.[0].length ?? 0);
    const start = attrs[name]?.startOffset;
    if (start === undefined) {
      const afterName = startOffset + 1 + element.tagName.length;
      const last = Math.max(afterName, ...Object.values(attrs).map((place) => endOf(place.startOffset)));
      const end = AWAITS_VALUE.test(this.#html.slice(afterName, last)) ? afterName : last;
      this.#edits.push([end, end, ` ${text}`]);
    } else {
      const leavesSpace =
        !text && this.#html[start - 1] === ' ' && /[\s>]/.test(this.#html.charAt(endOf(start)));
      this.#edits.push([start - Number(leavesSpace), endOf(start), text]);
    }
  }

  setText({ sourceCodeLocation: place }: Element, text: string): void {
    // A browser drops a line break at the start of a textarea, so an extra one is added.
    if (place?.startTag && place.endTag)
      this.#edits.push([
        place.startTag.endOffset,
        place.endTag.startOffset,
        escapeHtml(text).replace(/^[\r\n]/, '\n$&'),
      ]);
  }

  addFirst({ sourceCodeLocation: place }: Element, html: string): void {
    if (place?.startTag) this.#edits.push([place.startTag.endOffset, place.startTag.endOffset, html]);
  }

  addAfter({ sourceCodeLocation: place }: Element, html: string): void {
    if (place) this.#edits.push([place.endOffset, place.endOffset, html]);
  }

  toString(): string {
    let done = 0;
    let html = '';
    for (const [start, end, text] of this.#edits.toSorted(([a, aEnd], [b, bEnd]) => a - b || aEnd - bEnd)) {
      html += this.#html.slice(done, start) + text;
      done = end;
    }
    return html + this.#html.slice(done);
  }
}
