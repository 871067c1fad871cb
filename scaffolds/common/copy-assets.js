// Paths in the config are relative to it, so the built config needs these folders beside it.
import { cpSync, existsSync, rmSync } from 'node:fs';

for (const folder of ['migrations', 'public', 'templates'].filter(existsSync)) {
  rmSync(`dist/${folder}`, { recursive: true, force: true });
  cpSync(folder, `dist/${folder}`, { recursive: true });
}
