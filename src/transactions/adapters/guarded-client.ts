// A node-postgres client still runs queries after its transaction has ended, and PostgreSQL answers a commit after a
// failed statement by rolling back. Most libraries guard against neither, so they are given a proxy that does.
import { AsyncResource } from 'node:async_hooks';
import { PecanError } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Begun } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { rolledBackError } from '../transaction.js';

/** The part of a node-postgres client that the adapters use. */
export interface PgClient {
  query(...args: unknown[]): unknown;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

type Ending = 'commit' | 'rollback';
type Callback = (error: unknown, result?: unknown) => void;

function endingIn(query: unknown): Ending | undefined {
  const text = typeof query === 'string' ? query : (query as { text?: unknown } | undefined)?.text;
  const word = /^\s*(commit|end|rollback|abort)(?:\s+(?:work|transaction))?\s*(?:;\s*)?$/i.exec(
    String(text),
  )?.[1];
  return word === undefined ? undefined : /^(commit|end)$/i.test(word) ? 'commit' : 'rollback';
}

/** Listens for a client's `error`, which would otherwise end the process. Its queries reject with the failure anyway. */
function ignore(): void {}

class GuardedClient<Client extends PgClient> {
  /** What the library, or the application, is given in the client's place. */
  readonly proxy: Client;
  /** The ending that the database has confirmed. Until it is set, the connection must not be reused. */
  outcome: Ending | undefined;
  mayCommit = false;
  isRevoked = false;

  readonly #client: Client;
  #sent: Ending | undefined;

  constructor(client: Client) {
    this.#client = client;
    client.on('error', ignore);
    const query = (...args: unknown[]): unknown => this.#query(args);
    const release = (): never => {
      throw new PecanError(
        'PECAN_NO_TRANSACTION',
        'The hook releases this client itself. Remove the call of release().',
      );
    };
    this.proxy = new Proxy(client, {
      get(target, name) {
        if (name === 'query') return query;
        if (name === 'release') return release;
        const value: unknown = Reflect.get(target, name);
        return typeof value === 'function' && name !== 'constructor' ? value.bind(target) : value;
      },
    });
  }

  /** Makes the proxy refuse all queries. Call it before the connection is released for another request to use. */
  revoke(): void {
    this.isRevoked = true;
    if (this.outcome) this.#client.off('error', ignore);
  }

  #query(args: unknown[]): unknown {
    const ending = endingIn(args[0]);
    // Unbound, the callback would run in the async context of whichever request opened the connection.
    const callback =
      typeof args.at(-1) === 'function' ? AsyncResource.bind(args.at(-1) as Callback) : undefined;
    const refusal = this.#refusalOf(ending);
    if (refusal) {
      // For a cursor or a stream, `query` returns that object and not a promise, so the refusal is thrown.
      if (typeof (args[0] as { submit?: unknown } | undefined)?.submit === 'function') throw refusal;
      return callback ? process.nextTick(callback, refusal) : Promise.reject(refusal);
    }
    if (!ending) return this.#client.query(...(callback ? args.with(-1, callback) : args));

    this.#sent = ending;
    const confirmed = this.#confirm(ending, callback ? args.slice(0, -1) : args);
    if (!callback) return confirmed;
    confirmed.then((result) => callback(null, result), callback);
    return undefined;
  }

  #refusalOf(ending: Ending | undefined): Error | undefined {
    if (ending === 'rollback' && !this.isRevoked) return undefined;
    if (this.#sent === 'rollback') return rolledBackError();
    if (this.#sent || this.isRevoked)
      return new PecanError(
        'PECAN_NO_TRANSACTION',
        'The transaction is over. Await all work before answering.',
      );
    if (ending === 'commit' && !this.mayCommit)
      return new PecanError(
        'PECAN_NO_TRANSACTION',
        'A commit by hand would store half a request. Leave it to the hook, or use a savepoint.',
      );
    return undefined;
  }

  async #confirm(ending: Ending, args: unknown[]): Promise<unknown> {
    const result = (await this.#client.query(...args)) as { command?: string };
    this.outcome ??= result.command === 'COMMIT' ? 'commit' : 'rollback';
    if (this.outcome !== ending)
      throw new Error('The transaction was rolled back, since a statement in it had failed.');
    return result;
  }
}

/** Runs a library's transaction on a proxy of `client`. `release` is told whether the connection can be reused. */
export async function beginOnClient<Client extends PgClient, Handle>(
  client: Client,
  release: (isSound: boolean) => unknown,
  begin: (proxy: Client, clear: () => unknown) => Promise<Begun<Handle>>,
): Promise<Begun<Handle>> {
  const guarded = new GuardedClient(client);
  const clear = (): unknown => {
    if (guarded.isRevoked) return undefined;
    guarded.revoke();
    // The pool may open a connection here, for a request that is waiting.
    return outsideRequests(() => release(guarded.outcome !== undefined));
  };

  let begun: Begun<Handle>;
  try {
    begun = await begin(guarded.proxy, clear);
  } catch (error) {
    await clear();
    throw error;
  }
  return {
    handle: begun.handle,
    async commit() {
      guarded.mayCommit = true;
      try {
        await begun.commit();
      } catch (error) {
        if (guarded.outcome !== 'commit') throw error;
        report("a library's own action failed after the commit", error);
      }
      // If a savepoint is still open, a library's commit ends only the savepoint.
      if (guarded.outcome !== 'commit') throw new Error('The library did not commit the transaction.');
    },
    async rollback() {
      await begun.rollback();
      if (!guarded.outcome && !guarded.isRevoked) await guarded.proxy.query('rollback');
    },
    clear,
  };
}
