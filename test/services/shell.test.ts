import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files.js';
import { eventually } from '../support/http.js';

function openTerminal(folder, command) {
  const tmux = (...args) =>
    execFileSync('tmux', ['-S', join(folder, 'socket'), ...args], { cwd: ROOT, encoding: 'utf8' });
  tmux('new-session', '-d', '-x', '120', '-y', '200', command);
  onTestFinished(() => void tmux('kill-server'));
  const shows = (pattern) => eventually(() => expect(tmux('capture-pane', '-p')).toMatch(pattern), 30_000);
  return { tmux, shows };
}

test('pecan create asks for a missing name', async () => {
  const folder = tempFolder();
  const { tmux, shows } = openTerminal(folder, `node dist/cli/bin.js create; sleep 60`);
  await shows(/Name of the new folder:/);
  tmux('send-keys', join(folder, 'shop'), 'Enter');
  await shows(/Created .*shop/);
});

test('pecan shell answers in a real terminal, and remembers', async () => {
  const folder = tempFolder();
  const shell = `PECAN_HISTORY=${folder}/history node dist/cli/bin.js shell examples/ajax/pecan.config.ts`;
  const { tmux, shows } = openTerminal(folder, `${shell}; clear; ${shell}`);

  await shows(/pecan>/);
  tmux('send-keys', 'conf', 'Enter');
  await shows(/host: '127.0.0.1'/);
  tmux('send-keys', "await app.get('/')", 'Enter');
  await shows(/status: 200[^]*<title>Projects/);
  tmux('send-keys', 'C-d');
  await shows(/^conf is the config.*\npecan>\s*$/);
  tmux('send-keys', 'Up');
  await shows(/\npecan> await app.get\('\/'\)/);
});
