import type { Run } from './own-scope.js';

const COMMENT_OR_LITERAL = /--.*|\/\*[^]*?\*\/|'[^']*'/g;
const READ = /^(?:select|table|values|show|set|release)\b/i;
const READ_UNLESS_IT_WRITES = /^(?:with\b|copy\b[^]*\bstdout\b)/i;
const WRITE = /\b(?:insert|update|delete|merge)\b/i;
const PLAIN_WRITE = /^\s*(?:insert|update|delete)\b/i;
const SAVEPOINT = /^\s*(?:savepoint|(rollback)\s+to(?:\s+savepoint)?)\s+["`]?([\w-]+)["`]?\s*(?:;\s*)?$/i;

/**
 * Remembers which joined runs have writes in a transaction. One that threw after a write would be stored in part, so
 * the transaction must not commit, unless a savepoint around the run has been rolled back.
 */
export class WriteLog {
  hasStatements = false;
  hasWrites = false;

  /** Both of these hold moments, counted in savepoints. */
  #firstWrites: Map<Run, number> | undefined;
  #savepoints: Map<string, number> | undefined;
  #now = 0;

  note(sql: string, run: Run | undefined): void {
    if (PLAIN_WRITE.test(sql)) return this.noteWrite(run);
    if (storesNothing(sql)) return;
    const [, isRollback, name] = SAVEPOINT.exec(sql) ?? [];
    if (name === undefined) this.noteWrite(run);
    else if (isRollback) this.#undoSince(this.#savepoints?.get(name) ?? Infinity);
    else (this.#savepoints ??= new Map()).set(name, ++this.#now);
  }

  noteWrite(innermost: Run | undefined): void {
    this.hasWrites = true;
    for (let run = innermost; run?.kind === 'joined'; run = run.outer)
      if (!this.#firstWrites?.has(run)) (this.#firstWrites ??= new Map()).set(run, this.#now);
  }

  /** Returns the failure of a run whose writes a commit would store. */
  findPartialRun(): Run['failure'] {
    return this.#firstWrites && [...this.#firstWrites.keys()].find(({ failure }) => failure)?.failure;
  }

  #undoSince(moment: number): void {
    for (const [run, written] of this.#firstWrites ?? [])
      if (written >= moment) this.#firstWrites?.delete(run);
  }
}

/** Whatever is in doubt, such as a text of several statements, counts as a write. */
function storesNothing(sql: string): boolean {
  const text = sql.replace(COMMENT_OR_LITERAL, ' ').replace(/^[\s(]+/, '');
  if (/;\s*\S/.test(text)) return false;
  return READ.test(text) || (READ_UNLESS_IT_WRITES.test(text) && !WRITE.test(text));
}
