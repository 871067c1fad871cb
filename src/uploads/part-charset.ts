type Headers = Record<string, string[] | undefined>;

interface HeaderParser {
  cb(headers: Headers): void;
}

/**
 * Returns a function that gives the charset of the part that busboy has just begun. busboy keeps a file's to itself,
 * so this listens to its private parser of headers. Should that go, no file has a charset.
 */
export function watchCharsets(busboy: object): () => string | undefined {
  let type: string | undefined;
  let current: HeaderParser | null = null;
  let isWatched = false;
  Object.defineProperty(busboy, '_hparser', {
    get: () => current,
    set(parser: HeaderParser | null) {
      current = parser;
      if (!parser || isWatched) return;
      isWatched = true;
      const { cb } = parser;
      parser.cb = (headers) => ((type = headers['content-type']?.[0]), cb(headers));
    },
  });
  return () => /;\s*charset="?([\w.:-]+)/i.exec(type ?? '')?.[1];
}
