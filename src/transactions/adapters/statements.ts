// The SQL with which PostgreSQL begins and ends a transaction.
import type { DriverHost } from '../driver-host.js';

/** How a transaction ends. */
export type Ending = 'commit' | 'rollback';

const BARE_BEGIN = /^\s*(?:begin|start)(?:\s+transaction)?\s*(?:;\s*)?$/i;
const PART_OF_BEGIN = /^\s*(?:begin|start\s+transaction|set\s+transaction)\b/i;
const ENDING = /^\s*(?:(commit|end)|rollback|abort)(?:\s+(?:work|transaction))?\s*(?:;\s*)?$/i;

export function isPartOfBegin(sql: string): boolean {
  return PART_OF_BEGIN.test(sql);
}

export function endingIn(sql: string): Ending | undefined {
  const match = ENDING.exec(sql);
  return match ? (match[1] ? 'commit' : 'rollback') : undefined;
}

/** Returns what follows `begin` or `set transaction`. It is empty for the usual write transaction. */
export function modesOf({ write, isolation }: Pick<DriverHost, 'write' | 'isolation'>): string {
  return (isolation ? ` isolation level ${isolation}` : '') + (write ? '' : ' read only');
}

/** Returns one text, for one round trip. A level that the library was configured with holds unless ours replaces it. */
export function beginSql(transaction: DriverHost, ofLibrary: readonly string[]): string {
  const modes = modesOf(transaction);
  if (ofLibrary.every((sql) => BARE_BEGIN.test(sql))) return `begin${modes}`;
  return [...ofLibrary, modes && `set transaction${modes}`].join(';');
}
