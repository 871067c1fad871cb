import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import onFinished from 'on-finished';

const queuedOn = new WeakMap<Socket, Set<() => void>>();

/**
 * Calls back once the response is sent or its client has gone. on-finished alone would wait for ever
 * for a pipelined response, which gets its socket only after the ones before it.
 */
export function whenFinished(res: ServerResponse, callback: () => void): void {
  if (res.socket || res.writableEnded) return void onFinished(res, () => callback());
  const { socket } = res.req;
  if (socket.destroyed) return void setImmediate(callback);

  const queued = queuedOn.get(socket) ?? new Set();
  if (!queuedOn.has(socket))
    queuedOn.set(
      socket.once('close', () => queued.forEach((finish) => finish())),
      queued,
    );
  const finish = (): void => void (queued.delete(finish) && callback());
  queued.add(finish);
  onFinished(res, finish);
}
