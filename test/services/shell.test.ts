import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files.js';
import { eventually } from '../support/http.js';

test('pecan shell answers in a real terminal, and remembers', async () => {
  const folder = tempFolder();
  const tmux = (...args) =>
    execFileSync('tmux', ['-S', join(folder, 'socket'), ...args], { cwd: ROOT, encoding: 'utf8' });
  const shell = `PECAN_HISTORY=${folder}/history node dist/cli/bin.js shell examples/ajax/pecan.config.ts`;
  tmux('new-session', '-d', '-x', '120', '-y', '200', `${shell}; clear; ${shell}`);
  onTestFinished(() => void tmux('kill-server'));
  const shows = (pattern) => eventually(() => expect(tmux('capture-pane', '-p')).toMatch(pattern), 30_000);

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
