// The package is CommonJS, which Jest needs. `import` gets thin wrappers of the same modules, so there is one copy.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const require = createRequire(import.meta.url);

// Start empty, so that the output of a deleted source file is never packed.
rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, [require.resolve('typescript/bin/tsc')], { stdio: 'inherit' });
copyFileSync('src/package.json', 'dist/package.json');
chmodSync('dist/cli/bin.js', 0o755);

for (const entry of Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports)) {
  if (!entry.import) continue;
  const names = Object.keys(require(resolve(entry.default.default)));
  writeFileSync(entry.import.default, `export { ${names.join(', ')} } from './index.js';\n`);
  writeFileSync(entry.import.types, "export * from './index.js';\n");
}
