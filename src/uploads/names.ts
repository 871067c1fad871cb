/** Browsers escape these three in names (HTML §4.10.22.8), and busboy leaves them so. */
export function fieldName(sent: string | undefined): string {
  return (sent ?? '').replace(/%(22|0D|0A)/g, decodeURIComponent);
}

/** The name as the user typed it, less directories, control characters and text-direction overrides. */
export function fileName(sent: string | undefined): string {
  const name = fieldName(sent)
    .replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, '')
    .split(/[/\\]/)
    .at(-1);
  return !name || name === '.' || name === '..' ? '' : name;
}

const REPLACEMENT = Buffer.from('\ufffd');

/** busboy turns bad UTF-8 into U+FFFD without a word. Unless the client sent one, that is what a U+FFFD means. */
export class InvalidUtf8Detector {
  #sent = false;
  #tail: Buffer = Buffer.alloc(0);

  see(chunk: Buffer): void {
    if (this.#sent) return;
    const seam = Buffer.concat([this.#tail, chunk.subarray(0, 2)]);
    this.#sent = seam.includes(REPLACEMENT) || chunk.includes(REPLACEMENT);
    this.#tail = (chunk.length < 2 ? seam : chunk).subarray(-2);
  }

  isInvalid(text: string): boolean {
    return !this.#sent && text.includes('\ufffd');
  }
}
