// Reads the `Accept` header. The negotiator package is not used, because it refuses malformed headers and
// `application/json; charset=utf-8`, and settles ties by the header's order.
interface Range {
  type: string;
  quality: number;
  /** 2 for an exact type, 1 for any subtype, 0 for any type. */
  precision: number;
  /** Whether the range has a parameter such as `;v=1`. Methods offer only whole types, never such variants. */
  isVariant: boolean;
}

function parseAccept(header: string): Range[] {
  return header.split(',').flatMap((entry) => {
    const [name = '', ...parameters] = entry.toLowerCase().split(';');
    const type = name.trim() === '*' ? '*/*' : name.trim();
    if (!type.includes('/')) return [];
    const q = parameters.find((parameter) => /^\s*q\s*=/.test(parameter));
    const quality = q ? Number.parseFloat(q.slice(q.indexOf('=') + 1)) : 1;
    const precision = type === '*/*' ? 0 : type.endsWith('/*') ? 1 : 2;
    const isVariant = parameters.some((parameter) => /^\s*(?!(q|charset)\s*=)\S/.test(parameter));
    return { type, quality: Number.isNaN(quality) ? 1 : quality, precision, isVariant };
  });
}

/** RFC 9110 §12.5.1: the most precise range that covers a type gives its quality. */
function score(ranges: Range[], type: string): number {
  let best: Range | undefined;
  for (const range of ranges) {
    const covers =
      range.precision === 0 ||
      range.type === type ||
      (range.precision === 1 && type.startsWith(range.type.slice(0, -1)));
    // Accepting a variant accepts its type, but refusing a variant does not refuse the type.
    if (!covers || (range.isVariant && range.quality === 0)) continue;
    const isCloser = range.precision === best?.precision && best.isVariant && !range.isVariant;
    if (isCloser || range.precision > (best?.precision ?? -1)) best = range;
  }
  return best && best.quality > 0 ? best.quality * 10_000 + best.precision : 0;
}

/** The index of the type that the client likes best, or -1. Ties go to the earlier type. */
export function bestMatch(header: string | undefined, types: readonly string[]): number {
  if (header === undefined || header === '*/*' || header === types[0]) return 0;
  const ranges = parseAccept(header);
  if (ranges.length === 0) return 0;
  const scores = types.map((type) => score(ranges, type));
  const top = Math.max(...scores);
  return top > 0 ? scores.indexOf(top) : -1;
}

/** Whether to answer an error in JSON. `byDefault` settles it when the client has no preference. */
export function prefersJson(header: string | undefined, byDefault: boolean): boolean {
  const ranges = parseAccept(header ?? '');
  const json = Math.max(score(ranges, 'application/json'), score(ranges, 'application/problem+json'));
  const html = score(ranges, 'text/html');
  return json === html ? byDefault : json > html;
}
