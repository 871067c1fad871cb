import { messageOf, PecanError } from '../core/errors.js';

export function failure(message: string): PecanError {
  return new PecanError('PECAN_COMMAND_FAILED', message);
}

/** Replaces control characters with spaces, so that users' text in an error or event cannot drive the terminal. */
export function oneLine(value: unknown): string {
  return messageOf(value).replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, ' ');
}

export function printTable(headings: string[], rows: string[][]): void {
  const all = [headings, ...rows].map((row) => row.map(oneLine));
  const widths = headings.map((_heading, column) =>
    all.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  for (const row of all)
    console.log(
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    );
}
