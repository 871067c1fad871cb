// An app with every middleware on. It keeps count of whatever a request could leak or get wrong.
import { readdirSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { getHeapCodeStatistics } from 'node:v8';
import compression from 'compression';
import * as pecan from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import session from 'express-session';
import { z } from 'zod';
import { openBank } from './bank.js';

const { abort, context, expose, identity, redirect, RestController, secure, signature } = pecan;
const [directory, expressPackage] = process.argv.slice(2);
const { default: express } = await import(expressPackage);

const faults = [];
const fault = (what) => void (faults.length < 20 && faults.push(what));
process.on('unhandledRejection', (error) => fault(`unhandled rejection: ${error?.stack}`));
process.on('warning', (warning) => fault(`warning: ${warning.message}`));
console.error = (_format, ...parts) =>
  parts.at(-1)?.message === 'expected' ||
  parts[0] === 'work was refused after its rollback' ||
  fault(`reported: ${parts.join(' ')}`);

// A pool as small as a real one, so that a connection that is never given back stalls the run.
let free = 8;
const waiting = [];
const idOf = ({ req }) => req.headers['x-id'];
const end = (outcome) => async (handle) => {
  await turn();
  if (handle.id !== idOf(context()) || handle.isCleared) fault(`${outcome} of another's transaction`);
  if (outcome === 'commit' && context().req.headers['x-conflict']) throw new Error('expected');
};
const db = new pecan.TransactionHook({
  async start() {
    if (free-- <= 0) await new Promise((resolve) => waiting.push(resolve));
    return { id: idOf(context()) };
  },
  commit: end('commit'),
  rollback: end('rollback'),
  clear(handle) {
    if (handle.isCleared) fault('cleared twice');
    handle.isCleared = true;
    free++;
    waiting.shift()?.();
  },
});

async function own(id) {
  await turn();
  if (idOf(context()) !== id || db.current().id !== id || db.current().isCleared)
    fault(`request ${id} saw another's context or transaction`);
  return { id, big: 1n };
}

const Book = z.object({ id: z.string(), pages: z.int() });
class Books extends RestController {
  getOne = expose('json', (id) => own(id));
  post = expose('json', { body: Book }, ({ id }) => own(id));
}
const user = identity(
  async (state) => {
    await turn();
    return state.req.headers.authorization && { id: idOf(state) };
  },
  { scheme: { type: 'http', scheme: 'bearer' } },
);
const Tree = z.object({
  id: z.string(),
  at: z.date().optional(),
  a: z.lazy(() => Tree).optional(),
  b: z.lazy(() => Tree).optional(),
});
const model = (fields) => ({ pin: 'hidden', toJSON: () => fields });

const root = {
  mine: secure(
    expose(
      'json',
      { headers: z.object({ 'x-id': z.string() }), returns: z.object({ id: z.string() }) },
      async () => model(await own(user.current().id)),
    ),
    user,
  ),
  tree: expose('json', { body: Tree, returns: Tree }, model),
  form: expose(() => '<form><input name="id"><input name="pages"></form>'),
  refill: expose({ body: Book, errorHandler: '/form', fillForm: true }, () => {}),
  events: expose({ contentType: 'text/event-stream' }, async function* (id) {
    for (;;) yield { data: await own(id) };
  }),
  books: new Books(),
  users: {
    _lookup: expose(async (id, ...rest) => {
      await own(id);
      return [{ index: expose('json', () => own(id)) }, rest];
    }),
  },
  admin: secure({ index: expose(() => 'secret') }, async () => false),
  upload: expose('json', { args: ['id'] }, async (id) => ({
    ...(await own(id)),
    size: (await context().body.file.arrayBuffer()).byteLength,
  })),
  moved: expose((id) => redirect(`/books/${id}`, { internal: true })),
  missing: expose(() => abort(404)),
  broken: expose(() => Promise.reject(new Error('expected'))),
  page: expose(async () => {
    await own(idOf(context()));
    return 'An error page. '.repeat(100);
  }),
  endless: expose(async function* (id) {
    for (;;) {
      await own(id);
      yield Buffer.alloc(32 * 1024);
    }
  }),
};

const publish = () =>
  void (db.current().id === idOf(context()) || fault("an event in another's transaction"));
const plugins = await startPlugins({ config: { notifications: { publish } } });

const app = express().set('env', 'test');
// Ahead of every hook, so that its requests take the shortest way.
const echo = expose('json', { args: ['id'], body: Book }, async (id, book) => {
  await turn();
  if (idOf(context()) !== id || book.id !== id) fault(`request ${id} saw another's context or body`);
});
app.use(
  '/direct',
  pecan.pecanRouter({ echo }, { problems: { format: ({ title }) => ({ title }), invalidStatus: 422 } }),
);
app.use(
  pecan.requestViewer({ writer: { write() {} } }),
  pecan.errorDocuments({ 404: '/page', 500: '/page' }),
);
app.use(compression(), session({ secret: 'soak', resave: false, saveUninitialized: false }));
const bank = openBank(express, fault);
app.use('/bank', bank.routes);
app.use(pecan.jsonify(), pecan.hooks([db, plugins.hook, { before: turn, after: turn }]));
app.use(
  pecan.requireContentType(['application/json', 'application/x-www-form-urlencoded', 'multipart/form-data']),
);
app.use(pecan.pecanRouter(root, { use: [pecan.uploads({ directory, limits: { fileSize: '1.5mb' } })] }));
app.post(
  '/plain',
  signature({ body: Book }, ({ body }) => own(body.id)),
);

const server = pecan.createServer(app).listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
process.on('message', async () => {
  globalThis.gc();
  await turn();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const { code_and_metadata_size, bytecode_and_metadata_size } = getHeapCodeStatistics();
  process.send({
    faults,
    code: code_and_metadata_size + bytecode_and_metadata_size,
    memory: heapUsed + arrayBuffers,
    transfers: bank.transfers(),
    held: {
      money: bank.total(),
      connections: 8 - free + bank.inUse(),
      descriptors: readdirSync('/dev/fd').length,
      tempFiles: readdirSync(directory).length,
    },
  });
});
