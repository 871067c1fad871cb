// Reads what Node's HTTP server keeps on a socket.
import type { IncomingMessage, Server } from 'node:http';

/** The server that accepted the request. A request that a test or an adapter made has none. */
export function serverOf({ socket }: IncomingMessage): Server | undefined {
  return (socket as { server?: Server } | undefined)?.server;
}
