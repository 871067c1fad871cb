import { decodeAs } from '../core/text.js';

const BYTE_ORDER_MARKS = new Map([
  ['\xff\xfe', 'utf-16le'],
  ['\xfe\xff', 'utf-16be'],
]);

/** Decodes the form fields that name no charset. busboy would read them as UTF-8, which destroys UTF-16 text. */
export class FieldDecoder {
  #namesNoCharset = false;

  /**
   * Pass this as busboy's default charset. busboy calls `toLowerCase` on it only for a field that names none,
   * so the call records that, and answers `latin1` to keep every byte.
   */
  readonly charset = {
    toLowerCase: (): string => {
      this.#namesNoCharset = true;
      return 'latin1';
    },
  } as string;

  /** Decodes the field that busboy has just read. `what` names it in an error. */
  decode(sent: string, what: string): string {
    const text = this.#namesNoCharset
      ? decodeAs(Buffer.from(sent, 'latin1'), BYTE_ORDER_MARKS.get(sent.slice(0, 2)), what)
      : sent;
    this.#namesNoCharset = false;
    return text.replace(/^\ufeff/, '');
  }
}
