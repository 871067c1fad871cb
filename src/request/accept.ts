interface Range {
  type: string;
  quality: number;
  /** 2 for an exact type, 1 for any subtype, 0 for any type. */
  precision: number;
}

function parseAccept(header: string): Range[] {
  return header.split(',').flatMap((entry) => {
    const [name = '', ...parameters] = entry.toLowerCase().split(';');
    const type = name.trim() === '*' ? '*/*' : name.trim();
    if (!type.includes('/')) return [];
    const q = parameters.find((parameter) => /^\s*q\s*=/.test(parameter));
    const quality = q ? Number.parseFloat(q.slice(q.indexOf('=') + 1)) : 1;
    const precision = type === '*/*' ? 0 : type.endsWith('/*') ? 1 : 2;
    return { type, quality: Number.isNaN(quality) ? 1 : quality, precision };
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
    if (covers && range.precision > (best?.precision ?? -1)) best = range;
  }
  return best && best.quality > 0 ? best.quality * 10_000 + best.precision : 0;
}

/**
 * The index of the type that the client likes best, or -1. Ties go to the earlier type, which is why
 * this is not `req.accepts`: that gives them to the order of the header.
 */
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
