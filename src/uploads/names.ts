/** Restores the quotes and line breaks that browsers escape in names (HTML §4.10.22.8). busboy does not. */
export function fieldName(sent: string | undefined): string {
  return (sent ?? '').replace(/%(22|0D|0A)/g, decodeURIComponent);
}

/** Returns a file's name without directories, control characters and text-direction overrides. */
export function fileName(sent: string | undefined): string {
  const name = fieldName(sent)
    .replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, '')
    .split(/[/\\]/)
    .at(-1);
  return !name || name === '.' || name === '..' ? '' : name;
}

const REPLACEMENT = Buffer.from('\ufffd');

/**
 * Detects invalid UTF-8, which busboy silently turns into U+FFFD. That character in a field shows an error,
 * unless the raw body contained it too.
 */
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
