// Node's `close` cuts off a response that has ended and is still on its way, and lets a busy connection go on
// to further requests.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

type Connection = Socket & {
  _httpMessage?: ServerResponse | null;
  parser?: { incoming: IncomingMessage | null } | null;
};

/** Pipelined requests that have begun are answered first. */
function closeWhenAnswered(socket: Connection): void {
  const res = socket._httpMessage;
  if (!res) return socket.destroySoon();
  if (socket.parser?.incoming === res.req) res.shouldKeepAlive = false;
  res.once('finish', () => closeWhenAnswered(socket));
}

function beLast(_req: IncomingMessage, res: ServerResponse): void {
  res.shouldKeepAlive = false;
}

/** Makes `close` finish each answer in hand, and then end its connection. */
export function closeGently(server: Server, event: 'connection' | 'secureConnection'): Server {
  const sockets = new Set<Connection>();
  server.on(event, (socket: Connection) => sockets.add(socket.once('close', () => sockets.delete(socket))));

  server.on('listening', () => server.off('request', beLast));

  const { close, closeIdleConnections } = server;
  server.close = (callback) => {
    for (const socket of sockets) if (socket._httpMessage) closeWhenAnswered(socket);
    // For a connection that is in the middle of a request's head.
    server.off('request', beLast).prependListener('request', beLast);
    return close.call(server, callback);
  };
  // `close` calls it too. It spares only a connection whose response is not `finished`.
  server.closeIdleConnections = () => {
    const ended = [...sockets].flatMap(({ _httpMessage: res }) => (res?.finished ? res : []));
    for (const res of ended) res.finished = false;
    closeIdleConnections.call(server);
    for (const res of ended) res.finished = true;
  };
  return server;
}
