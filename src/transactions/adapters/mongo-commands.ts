// The MongoDB driver has no public way to see a session's commands, so this file steps in where it sends them.
import { refusal } from './refusal.js';

/** A WeakMap would keep each finished request alive until a full collection. */
const SENDER = Symbol('sender');

/** The part of the driver's `ClientSession` that the adapters use. */
export interface Session {
  client: {
    topology?: Topology;
    db(name: string): { command(command: object, options: object): Promise<unknown> };
  };
  startTransaction(options: object): void;
  [SENDER]?: Sender;
  inTransaction(): boolean;
  commitTransaction(): Promise<unknown>;
  endSession(): Promise<void>;
}

/** One command, as the driver describes it. Only one that is run by name has a `command`. */
export interface Operation {
  session?: Session;
  commandName: string;
  command?: object;
}

/** Decides when a command of one session is sent, and whether. */
export type Sender = (operation: Operation, send: () => Promise<unknown>) => Promise<unknown>;

interface Topology {
  selectServer(selector: unknown, options?: { session?: Session }): Promise<Server>;
}

interface Server {
  command(operation: Operation, ...rest: unknown[]): Promise<unknown>;
}

const intercepted = new WeakSet<Topology | Server>();
const checked = new WeakSet<Topology>();

export function sendThrough(session: Session, sender: Sender): void {
  session[SENDER] = sender;
}

export function isChecked({ client }: Session): boolean {
  return !!client.topology && checked.has(client.topology);
}

/** Makes sure that the server has transactions, and that this version of the driver lets its commands be seen. */
export async function checkServer(adapter: string, session: Session): Promise<void> {
  const admin = session.client.db('admin');
  // This connects a client that has not done so yet.
  const hello = (await admin.command({ hello: 1 }, {})) as { setName?: string; msg?: string };
  if (!hello.setName && hello.msg !== 'isdbgrid')
    throw refusal(
      adapter,
      'a replica set or mongos, and this server is standalone',
      'One node is enough: start mongod with --replSet rs0, and run rs.initiate() once.',
    );

  const { topology } = session.client;
  let isSeen = false;
  if (topology) interceptTopology(topology);
  sendThrough(session, (_operation, send) => {
    isSeen = true;
    return send();
  });
  await admin.command({ ping: 1 }, { session });
  if (!topology || !isSeen)
    throw refusal(
      adapter,
      'the MongoDB driver from 6.20 to 7, as in Mongoose from 8.19 to 9',
      'Install one.',
    );
  checked.add(topology);
}

/** Servers come and go, so each is met as it is selected. */
function interceptTopology(topology: Topology): void {
  if (intercepted.has(topology)) return;
  intercepted.add(topology);
  const select = topology.selectServer.bind(topology);
  topology.selectServer = (...args) =>
    args[1]?.session?.[SENDER] ? select(...args).then(interceptServer) : select(...args);
}

function interceptServer(server: Server): Server {
  if (intercepted.has(server)) return server;
  intercepted.add(server);
  const command = server.command.bind(server);
  server.command = (operation, ...rest) => {
    const sender = operation.session?.[SENDER];
    return sender ? sender(operation, () => command(operation, ...rest)) : command(operation, ...rest);
  };
  return server;
}
