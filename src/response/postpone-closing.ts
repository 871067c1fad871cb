import type { Socket } from 'node:net';

type Closer = (...args: unknown[]) => unknown;

/** Is given a call that would close the socket, to make later. */
export type Postpone = (close: () => void, destroys: boolean) => void;

const POSTPONE = Symbol.for('express-pecan postponed closing');
type Watched = Socket & { [POSTPONE]?: Postpone | null };

/**
 * Code that has sent its answer may close the connection, as Express does for a late error. While the
 * answer is held, that must wait for it. `null` ends the wait.
 */
export function postponeClosing(socket: Watched, postpone: Postpone | null): void {
  // Once for each socket and for good, since taking a property off again would slow all its later requests.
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
