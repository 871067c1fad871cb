import { EventEmitter } from 'node:events';
import { Readable, type ReadableOptions } from 'node:stream';
import type { LazyConnection } from './lazy-connection.js';
import type { MysqlClient } from './mysql-client.js';
import { answerUnheardErrors } from './unheard-errors.js';

/** Stands in for a mysql2 query that has no callback, and emits its rows. It may have to wait for its connection. */
export class RowEmitter extends EventEmitter {
  readonly #lazy: LazyConnection<MysqlClient>;
  readonly #leave: () => void;
  /** It is set only while the query is running, since it may serve another afterwards. */
  #client: MysqlClient | undefined;

  constructor(lazy: LazyConnection<MysqlClient>, sql: string, send: (client: MysqlClient) => EventEmitter) {
    super();
    this.#lazy = lazy;
    this.#leave = lazy.openCursor(sql, {
      use: (client) => this.#follow(client, send(client)),
      fail: (error) => process.nextTick(() => this.#end(error)),
    });
  }

  stream(options?: ReadableOptions): Readable {
    const resume = (): void => this.#client?.resume();
    const rows = new Readable({ ...options, objectMode: true, read: resume }).on('close', resume);
    this.on('result', (row) => rows.destroyed || rows.push(row) || this.#client?.pause())
      .on('fields', (fields) => rows.emit('fields', fields))
      .on('error', (error: Error) => rows.destroy(error))
      .on('end', () => rows.destroyed || rows.push(null));
    answerUnheardErrors(rows, this.#lazy);
    return rows;
  }

  #follow(client: MysqlClient, query: EventEmitter): void {
    let isOver = false;
    const end = (error?: unknown): void => {
      client.off('error', end);
      if (!isOver) process.nextTick(() => this.#end(error));
      isOver = true;
    };
    this.#client = client;
    for (const event of ['fields', 'result']) query.on(event, (...args) => this.emit(event, ...args));
    // A broken connection tells such a query nothing.
    client.on('error', end);
    query.on('error', end).on('end', end);
  }

  #end(error: unknown): void {
    this.#client?.resume();
    this.#client = undefined;
    this.#leave();
    if (error) this.emit('error', error);
    this.emit('end');
  }
}
