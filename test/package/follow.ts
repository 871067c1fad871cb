// Does what a page of the tutorial says: saves its files, applies its diffs and runs its commands.
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { commandsIn } from '../support/docs.js';

/** A page's code blocks, each with the last line of text before it. */
export function stepsOf(page) {
  return [...page.matchAll(/([^\n]*)\n\n```(\w+)\n(.*?)^```$/gms)].map(([, lead, language, text]) => ({
    lead,
    language,
    text,
  }));
}

export function changeFile(cwd, { lead, language, text }) {
  const [, verb, path] =
    /(Create|Edit|Add to the end of) `([^`]+)`:$/.exec(lead) ?? expect.fail(`No file in: ${lead}`);
  const file = join(cwd, path);
  expect([existsSync(file), language === 'diff'], lead).toEqual([verb !== 'Create', verb === 'Edit']);
  if (verb === 'Create') writeFileSync(file, text);
  else if (verb === 'Edit')
    writeFileSync(file, text.split('@@\n').reduce(applyHunk, readFileSync(file, 'utf8')));
  else appendFileSync(file, `\n${text}`);
}

/** A reader can follow a hunk only if its old lines stand in exactly one place. */
function applyHunk(source, hunk) {
  const without = (sign) =>
    hunk
      .split(/(?<=\n)/)
      .filter((line) => !line.startsWith(sign))
      .map((line) => line.replace(/^[-+ ]/, ''))
      .join('');
  const parts = source.split(without('+'));
  expect(parts, hunk).toHaveLength(2);
  return parts.join(without('-'));
}

/** The commands of a `console` block, each with a pattern for what it shows. In that, `…` stands for any text. */
export function commandsOf({ text }) {
  return commandsIn(text).map(({ command, shown }) => {
    const literal = shown.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
    return { command, shown: new RegExp(`^${literal.replaceAll('…', '.*') || '.*'}$`, 's') };
  });
}
