// Reads what Node's HTTP server keeps on a connection.
// Without these parts, an alias may be refused, and a shutdown waits for idle connections.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

type Connection = Socket & {
  server?: Server;
  _httpMessage?: ServerResponse | null;
  parser?: { incoming: IncomingMessage | null } | null;
};

/** The server that accepted the request. A request that a test or an adapter made has none. */
export function serverOf({ socket }: IncomingMessage): Server | undefined {
  return (socket as Connection | undefined)?.server;
}

/** Whether the connection has left HTTP, as it does to become a WebSocket. */
export function isUpgraded(req: IncomingMessage): boolean {
  return !!(req as { upgrade?: boolean }).upgrade;
}

/** The response that is being written to the connection. */
export function responseOn(socket: Connection): ServerResponse | undefined {
  return socket._httpMessage ?? undefined;
}

/** Whether no pipelined request has arrived behind this one. */
export function isLatestRequest(socket: Connection, req: IncomingMessage): boolean {
  return socket.parser?.incoming === req;
}

/** Tells the client and Node that the connection ends with this response. */
export function closeAfter(res: ServerResponse): void {
  res.shouldKeepAlive = false;
}

/** Runs `work` while the responses on `sockets` count as unfinished, so that Node does not take those for idle. */
export function whileResponsesLookUnfinished(sockets: Iterable<Socket>, work: () => void): void {
  const ended = [...sockets].flatMap((socket) => responseOn(socket) ?? []).filter(({ finished }) => finished);
  for (const res of ended) res.finished = false;
  work();
  for (const res of ended) res.finished = true;
}
