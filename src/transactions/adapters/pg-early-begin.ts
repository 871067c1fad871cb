// Sends BEGIN in the round trip of a transaction's first statement. Both come before one Sync message, so the server
// skips the statement if the BEGIN fails.
import type { BeginListener, EarlyBegin } from './lazy-connection.js';
import type { PgClient } from './pg-client.js';

/** node-postgres's protocol object. */
type Wire = Record<'parse' | 'bind' | 'execute', (message: object) => void>;

/** The part of node-postgres's `Query` that is extended here. Its client calls these methods. */
interface Query {
  callback?(error: unknown, result?: unknown): void;
  prepare(wire: Wire): void;
  handleCommandComplete(message: unknown, wire: Wire): void;
  handleError(error: unknown, wire: Wire): void;
}
type QueryClass = new (config: unknown, values: unknown) => Query;

interface Client extends PgClient {
  connection?: Partial<Wire>;
  connectionParameters?: { query_timeout?: number };
}

type Config = { text?: unknown; values?: unknown } & Partial<
  Record<'name' | 'rows' | 'callback' | 'query_timeout', unknown>
>;

function extend(Base: QueryClass): new (args: readonly unknown[], begin: BeginListener) => Query {
  return class QueryWithBegin extends Base {
    /** It is set until the server has answered the BEGIN. */
    #begin: BeginListener | undefined;
    #isPreparing = false;

    constructor([config, values]: readonly unknown[], begin: BeginListener) {
      super(config, values);
      this.#begin = begin;
    }

    override prepare(wire: Wire): void {
      wire.parse({ text: this.#begin?.sql });
      wire.bind({});
      wire.execute({});
      this.#isPreparing = true;
      super.prepare(wire);
      this.#isPreparing = false;
    }

    override handleCommandComplete(message: unknown, wire: Wire): void {
      if (!this.#begin) return super.handleCommandComplete(message, wire);
      this.#begin.done();
      this.#begin = undefined;
    }

    override handleError(error: unknown, wire: Wire): void {
      // A value that cannot be encoded fails during `prepare`, which says nothing about the BEGIN.
      super.handleError(this.#begin && !this.#isPreparing ? this.#begin.fail(error) : error, wire);
    }
  };
}

const subclasses = new WeakMap<QueryClass, ReturnType<typeof extend>>();

function queryClassOf(client: PgClient): QueryClass | undefined {
  return (client.constructor as { Query?: QueryClass }).Query;
}

/** As in node-postgres, the stack then leads to the caller, and not to a socket's event. */
function withCallersStack(error: unknown): never {
  if (error instanceof Error) Error.captureStackTrace(error);
  throw error;
}

export const pgEarlyBegin: EarlyBegin<Client> = {
  // A statement without values uses the simple protocol, and node-postgres would take our ParseComplete for a named
  // one's. After a timeout it would not be known whether the transaction had begun.
  fits(client, [first, second]) {
    const config = (typeof first === 'string' ? { text: first } : first) as Config;
    const values = second ?? config.values;
    if (!config.text || typeof config.text !== 'string' || !Array.isArray(values) || values.length === 0)
      return false;
    if (config.name || config.rows || config.callback || config.query_timeout) return false;
    return (
      !client.connectionParameters?.query_timeout && !!client.connection?.parse && !!queryClassOf(client)
    );
  },

  send(client, args, begin) {
    const Base = queryClassOf(client) as QueryClass;
    const Subclass = subclasses.get(Base) ?? extend(Base);
    subclasses.set(Base, Subclass);
    const query = new Subclass(args, begin);
    return new Promise((resolve, reject) => {
      const callback: Query['callback'] = (error, result) => (error ? reject(error) : resolve(result));
      query.callback = callback;
      client.query(query);
    }).catch(withCallersStack);
  },
};
