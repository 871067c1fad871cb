// Node's `close` cuts off a response that has ended and is still on its way, and lets a busy connection go on
// to further requests.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import {
  closeAfter,
  isLatestRequest,
  responseOn,
  whileResponsesLookUnfinished,
} from '../express/connections.js';

/** Ends the connection once it has answered the requests that it has begun, pipelined ones included. */
function closeWhenAnswered(socket: Socket): void {
  const res = responseOn(socket);
  if (!res) return socket.destroySoon();
  if (isLatestRequest(socket, res.req)) closeAfter(res);
  res.once('finish', () => closeWhenAnswered(socket));
}

function makeLastRequest(_req: IncomingMessage, res: ServerResponse): void {
  closeAfter(res);
}

/** Makes `close` finish each response in flight, and then end its connection. */
export function closeGently(server: Server, event: 'connection' | 'secureConnection'): Server {
  const sockets = new Set<Socket>();
  server.on(event, (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));

  server.on('listening', () => server.off('request', makeLastRequest));

  const { close, closeIdleConnections } = server;
  server.close = (callback) => {
    for (const socket of sockets) if (responseOn(socket)) closeWhenAnswered(socket);
    // A connection may be in the middle of sending a request's headers.
    server.off('request', makeLastRequest).prependListener('request', makeLastRequest);
    return close.call(server, callback);
  };
  // `close` calls this too, and would cut a response that has ended and is still being sent.
  server.closeIdleConnections = () =>
    whileResponsesLookUnfinished(sockets, () => closeIdleConnections.call(server));
  return server;
}
