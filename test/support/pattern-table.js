// A table of distinct routes, in the shapes that large APIs have.
const SHAPES = [
  (name) => `user/:name/${name}`,
  (name) => `${name}/:id.svc`,
  (name) => `${name}/Submissions\\(:uuid\\)`,
  (name) => `:owner/:repo/${name}/:base...:head`,
  (name) => `${name}/post/:id`,
  (name) => `_${name}`,
  (name) => `${name}/raw/*path`,
  (name) => `${name}/tree/*path/history/:n`,
  (name) => `${name}/pages{/:page}`,
  (name) => `${name}/file/:file{.:ext}`,
];

/** Each row has a pattern, an HTTP method, and a URL that it matches. */
export function patternTable(count) {
  return Array.from({ length: count }, (_, at) => {
    const pattern = SHAPES[at % SHAPES.length](`r${Math.floor(at / SHAPES.length)}`);
    const url = `/${pattern
      .replace(/[{}\\]/g, '')
      .replace(/:(\w+)/g, 'a$1')
      .replace(/\*\w+/g, 'x/y')}`;
    return { pattern, verb: ['GET', 'POST', 'DELETE'][at % 3], url };
  });
}
