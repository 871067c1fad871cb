// The kinds of request in the soak: [weight, the statuses allowed, how to send one].
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';

const JSON_TYPE = { 'Content-Type': 'application/json' };
const FORM_TYPE = { 'Content-Type': 'application/x-www-form-urlencoded' };
const MULTIPART = { 'Content-Type': 'multipart/form-data; boundary=b' };
const BOMB = gzipSync(Buffer.alloc(64 * 2 ** 20));
const OVERSIZED = Buffer.alloc(2 ** 20 + 1);
const upload = (size) =>
  Buffer.from(
    `--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n${'x'.repeat(size)}\r\n--b--\r\n`,
  );
const [SMALL, SPOOLED, TOO_LARGE] = [2000, 1.2 * 2 ** 20, 1.6 * 2 ** 20].map(upload);
const JUNK = [
  '%',
  '%zz',
  '%00',
  '%E0%A4',
  '..',
  '',
  '__proto__',
  'constructor',
  '_lookup',
  'books',
  'a.json',
  '\\',
  '*',
  '?a=%ff',
  '?&&==',
];

async function send({ port, agent, id }, path, headers = {}, body, pause) {
  const length = body && { 'Content-Length': Buffer.byteLength(body) };
  const outgoing = request({
    host: '127.0.0.1',
    port,
    agent,
    path,
    method: body ? 'POST' : 'GET',
    headers: { 'X-Id': id, ...length, ...headers },
  });
  const answered = once(outgoing, 'response');
  for (let at = 0; pause && at < 4; at++)
    await sleep(pause, outgoing.write(body.subarray(at * 100, at * 100 + 100)));
  outgoing.end(pause ? body.subarray(400) : body);
  const [response] = await answered;
  const text = String(Buffer.concat(await response.toArray()));
  if (response.statusCode === 200 && !text.includes(`"id":"${id}"`))
    throw new Error(`${path} got another's answer: ${text}`);
  return response.statusCode;
}

/** Writes the pieces, and leaves a moment later. */
async function drop({ port, random }, ...pieces) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  for (const piece of pieces) socket.write(piece);
  await sleep(random(20));
  if (random(2)) socket.resetAndDestroy();
  else socket.destroy();
  return 'dropped';
}

function head(line, id, headers = {}) {
  return [
    `${line} HTTP/1.1`,
    'Host: soak',
    `X-Id: ${id}`,
    ...Object.entries(headers).map((pair) => pair.join(': ')),
    '',
    '',
  ].join('\r\n');
}

const book = (id) => JSON.stringify({ id, pages: 7 });
const junk = ({ random }) =>
  `/${Array.from({ length: 1 + random(4) }, () => JUNK[random(JUNK.length)]).join('/')}x/y/z`;

/** A transfer's path, and the header that says what goes wrong in it. */
function transfer({ id, random }) {
  const pick = (...choices) => choices[random(choices.length)];
  const sometimes = (value) => (random(4) === 0 ? value : undefined);
  const plan = {
    id,
    from: random(10),
    to: random(10),
    amount: 1 + random(100),
    pause: random(5),
    startTurns: random(5),
    timeoutAt: sometimes(random(20)),
    throwAt: sometimes(random(6)),
    fails: sometimes(['commit', 'rollback', 'clear'].filter(() => random(2))),
  };
  const path = `/bank/${pick('functions', 'callback')}/${pick('request', 'method')}/${pick('method', 'plain')}`;
  // Express cuts the connection for an error that follows a timeout's answer, which would hit its next request.
  const closing = plan.timeoutAt !== undefined && { Connection: 'close' };
  return [path, { 'X-Plan': JSON.stringify(plan), ...closing }];
}

/** Each goes down the tree by a way of its own. */
function treeForm({ id, random }) {
  const fields = [`id=${id}&at=2030-01-31`];
  for (let path = 'a'; fields.length < 20; path += random(2) ? '[a]' : '.b') fields.push(`${path}[id]=${id}`);
  return fields.join('&');
}

export const KINDS = {
  transfer: [120, [200, 402, 500, 503], (c) => send(c, ...transfer(c), 'x')],
  droppedTransfer: [
    6,
    ['dropped'],
    (c) => {
      const [path, headers] = transfer(c);
      return drop(c, head(`POST ${path}`, c.id, headers));
    },
  ],
  get: [300, [200], (c) => send(c, `/books/${c.id}`)],
  lookup: [60, [200], (c) => send(c, `/users/${c.id}/`)],
  forwarded: [30, [200], (c) => send(c, `/moved/${c.id}`)],
  json: [150, [200], (c) => send(c, '/books', JSON_TYPE, book(c.id))],
  form: [60, [200], (c) => send(c, '/books', FORM_TYPE, `id=${c.id}&pages=7`)],
  plain: [60, [200], (c) => send(c, '/plain', JSON_TYPE, book(c.id))],
  upload: [30, [200], (c) => send(c, `/upload/${c.id}`, MULTIPART, SMALL)],
  spooledUpload: [2, [200], (c) => send(c, `/upload/${c.id}`, MULTIPART, SPOOLED)],
  slowUpload: [2, [200], (c) => send(c, `/upload/${c.id}`, MULTIPART, SMALL, 5)],
  direct: [80, [204], (c) => send(c, `/direct/echo/${c.id}`, JSON_TYPE, book(c.id))],
  directInvalid: [10, [422], (c) => send(c, `/direct/echo/${c.id}`, JSON_TYPE, '{}')],
  signedIn: [60, [200], (c) => send(c, '/mine', { Authorization: 'Bearer x' })],
  stranger: [10, [401], (c) => send(c, '/mine')],
  tree: [30, [200], (c) => send(c, '/tree', FORM_TYPE, treeForm(c))],
  refilled: [20, [400], (c) => send(c, '/refill', FORM_TYPE, `id=${c.id}&pages=many`)],
  droppedEvents: [2, ['dropped'], (c) => drop(c, head(`GET /events/${c.id}`, c.id))],
  refused: [30, [401], (c) => send(c, '/admin/')],
  missing: [30, [404], (c) => send(c, '/missing', { 'Accept-Encoding': 'gzip' })],
  broken: [20, [500], (c) => send(c, '/broken')],
  failedCommit: [20, [500], (c) => send(c, '/books', { ...JSON_TYPE, 'X-Conflict': '1' }, book(c.id))],
  malformedUrl: [60, [400, 404], (c) => send(c, junk(c).replace(/^\/+books/, '/book'))],
  malformedJson: [40, [400], (c) => send(c, '/books', JSON_TYPE, book(c.id).slice(0, 1 + c.random(12)))],
  invalid: [30, [400], (c) => send(c, '/books', FORM_TYPE, 'pages=many&a[b][c]=1')],
  deep: [10, [400], (c) => send(c, '/books', JSON_TYPE, '['.repeat(5000))],
  wrongType: [10, [415], (c) => send(c, '/books', { 'Content-Type': 'text/xml' }, '<a/>')],
  cutOffUpload: [
    15,
    [400],
    (c) => send(c, `/upload/${c.id}`, MULTIPART, SMALL.subarray(0, 1 + c.random(2000))),
  ],
  bomb: [3, [413], (c) => send(c, '/books', { ...JSON_TYPE, 'Content-Encoding': 'gzip' }, BOMB)],
  oversizedBody: [2, [413], (c) => send(c, '/books', JSON_TYPE, OVERSIZED)],
  oversizedUpload: [2, [413], (c) => send(c, `/upload/${c.id}`, MULTIPART, TOO_LARGE)],
  droppedGet: [5, ['dropped'], (c) => drop(c, head(`GET /missing`, c.id))],
  droppedBody: [
    3,
    ['dropped'],
    (c) =>
      drop(
        c,
        head(c.random(2) ? 'POST /books' : 'POST /plain', c.id, { ...JSON_TYPE, 'Content-Length': 99 }),
        '{',
      ),
  ],
  droppedGzip: [
    2,
    ['dropped'],
    (c) =>
      drop(
        c,
        head('POST /books', c.id, { ...JSON_TYPE, 'Content-Length': 99, 'Content-Encoding': 'gzip' }),
        BOMB.subarray(0, 20),
      ),
  ],
  droppedUpload: [
    2,
    ['dropped'],
    (c) =>
      drop(
        c,
        head(`POST /upload/${c.id}`, c.id, { ...MULTIPART, 'Content-Length': 3e6 }),
        SPOOLED.subarray(0, -20),
      ),
  ],
  droppedStream: [2, ['dropped'], (c) => drop(c, head(`GET /endless/${c.id}`, c.id))],
  droppedPipeline: [
    1,
    ['dropped'],
    (c) =>
      drop(
        c,
        head(`GET /endless/${c.id}`, c.id).repeat(2),
        head(`POST /upload/${c.id}`, c.id, { ...MULTIPART, 'Content-Length': SPOOLED.length }),
        SPOOLED,
      ),
  ],
};
