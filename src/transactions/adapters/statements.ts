// Recognises the statements with which a library begins and ends its transaction.
import type { Ending } from '../dialects/dialect.js';

const PART_OF_BEGIN = /^\s*(?:begin|start\s+transaction|set\s+transaction)\b/i;
const ENDING = /^\s*(?:(commit|end)|rollback|abort)(?:\s+(?:work|transaction))?\s*(?:;\s*)?$/i;

export function isPartOfBegin(sql: string): boolean {
  return PART_OF_BEGIN.test(sql);
}

export function endingIn(sql: string): Ending | undefined {
  const match = ENDING.exec(sql);
  return match ? (match[1] ? 'commit' : 'rollback') : undefined;
}
