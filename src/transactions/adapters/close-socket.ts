import type { Socket } from 'node:net';

/** Destroys a connection's socket, and waits for its `close`, at which a pool drops the connection. */
export async function closeSocket(socket: Socket): Promise<void> {
  if (!socket.closed) await new Promise((done) => socket.once('close', done).destroy());
}
