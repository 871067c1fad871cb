import type { Socket } from 'node:net';

type Closer = (...args: unknown[]) => unknown;

/** Receives a call that would close the socket, and must make that call later. */
export type Postpone = (close: () => void, destroys: boolean) => void;

const POSTPONE = Symbol.for('express-pecan postponed closing');
type Watched = Socket & { [POSTPONE]?: Postpone | null };

/**
 * Diverts the socket's `end` and `destroy` to `postpone`, until it is called again with `null`. Code that believes its
 * response is sent may close the connection, as Express does for a late error, while it is still buffered.
 */
export function postponeClosing(socket: Watched, postpone: Postpone | null): void {
  // A socket is wrapped once and stays wrapped, since deleting a property would slow all its later requests.
  if (socket[POSTPONE] === undefined) for (const name of ['end', 'destroy'] as const) watch(socket, name);
  socket[POSTPONE] = postpone;
}

function watch(socket: Watched, name: 'end' | 'destroy'): void {
  const close = socket[name] as Closer;
  (socket as unknown as Record<string, Closer>)[name] = (...args) => {
    const postpone = socket[POSTPONE];
    const isPeerGone =
      socket.readableEnded || (args[0] as { syscall?: string } | undefined)?.syscall !== undefined;
    if (!postpone || isPeerGone) return close.apply(socket, args);
    postpone(() => close.apply(socket, args), name === 'destroy');
    return socket;
  };
}
