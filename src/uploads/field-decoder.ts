import { decodeAs } from '../core/text.js';

const BYTE_ORDER_MARKS = new Map([
  ['\xff\xfe', 'utf-16le'],
  ['\xfe\xff', 'utf-16be'],
]);

/** Decodes the fields that name no charset. busboy gives only text, and as UTF-8 the bytes of UTF-16 would be lost. */
export class FieldDecoder {
  #namesNoCharset = false;

  /** busboy's default charset. Asked for its name, it notes that it is in use, and has each byte kept as it is. */
  readonly charset = {
    toLowerCase: (): string => {
      this.#namesNoCharset = true;
      return 'latin1';
    },
  } as string;

  /** For the field that busboy has just read. */
  decode(sent: string, what: string): string {
    const text = this.#namesNoCharset
      ? decodeAs(Buffer.from(sent, 'latin1'), BYTE_ORDER_MARKS.get(sent.slice(0, 2)), what)
      : sent;
    this.#namesNoCharset = false;
    return text.replace(/^\ufeff/, '');
  }
}
