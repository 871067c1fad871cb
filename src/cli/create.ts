import { execSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { ownFolder, readManifest } from '../core/manifests.js';
import { failure } from './output.js';

export const TEMPLATES = ['base', 'rest-api'];

async function askForName(): Promise<string> {
  const terminal = process.stdin.isTTY && createInterface(process.stdin, process.stdout);
  const name =
    terminal && (await terminal.question('Name of the new folder: ').finally(() => terminal.close())).trim();
  if (name) return name;
  throw failure("Give a name, as in 'pecan create shop'.");
}

export async function create(given: string | undefined, template: string): Promise<void> {
  const name = given ?? (await askForName());
  const folder = resolve(name);
  const packageName =
    basename(folder)
      .toLowerCase()
      .replace(/[^a-z\d.-]+/g, '-')
      .replace(/^[.-]+|-+$/g, '') || 'app';
  const isNew = !existsSync(folder);
  if (!isNew && (!statSync(folder).isDirectory() || readdirSync(folder).length > 0))
    throw failure(`${folder} already exists, and is not an empty folder. Choose another name.`);
  mkdirSync(folder, { recursive: true });

  try {
    for (const part of ['common', template])
      cpSync(join(ownFolder(), 'scaffolds', part), folder, { recursive: true });
    // npm leaves .gitignore out of a package, and tools would take a package.json for a real one.
    for (const file of ['gitignore', 'gitattributes'])
      renameSync(join(folder, `_${file}`), join(folder, `.${file}`));
    renameSync(join(folder, '_package.json'), join(folder, 'package.json'));
    addToManifest(folder);
    const values: Record<string, string> = {
      __NAME__: packageName,
      __TARBALL__: packSelf(join(folder, 'vendor')),
    };
    for (const path of ['package.json', 'README.md', 'pecan.config.ts'].map((file) => join(folder, file))) {
      writeFileSync(
        path,
        readFileSync(path, 'utf8').replace(/__NAME__|__TARBALL__/g, (key) => values[key] as string),
      );
    }
  } catch (error) {
    for (const made of isNew ? [folder] : readdirSync(folder).map((entry) => join(folder, entry)))
      rmSync(made, { recursive: true });
    throw error;
  }
  console.log(
    `Created ${folder}. Next:\n\n  cd ${/^[\w./-]+$/.test(name) ? name : JSON.stringify(name)}\n  npm install\n  npm run dev`,
  );
}

/** Merges a template's `_additions.json` into the package.json that all templates share. */
function addToManifest(folder: string): void {
  const [file, additions] = [join(folder, 'package.json'), join(folder, '_additions.json')];
  const [common, own] = [file, additions].map(
    (path) => JSON.parse(readFileSync(path, 'utf8')) as Record<string, object | undefined>,
  );
  const merged = { ...common, ...own };
  for (const list of ['dependencies', 'devDependencies'])
    merged[list] = Object.fromEntries(Object.entries({ ...common?.[list], ...own?.[list] }).sort());
  writeFileSync(file, `${JSON.stringify(merged, null, 2)}\n`);
  rmSync(additions);
}

/** Packs this package for the new project, since it is on no registry. Returns the tarball's name. */
function packSelf(destination: string): string {
  const { scripts, devDependencies, ...manifest } = readManifest(ownFolder())?.manifest as {
    files: string[];
  } & Record<string, unknown>;
  const staging = mkdtempSync(join(tmpdir(), 'pecan-create-'));
  try {
    for (const file of [...manifest.files, 'README.md'].filter((entry) =>
      existsSync(join(ownFolder(), entry)),
    )) {
      cpSync(join(ownFolder(), file), join(staging, file), { recursive: true });
    }
    // The scripts are left out, because `prepare` would try to build from sources that are not there.
    writeFileSync(join(staging, 'package.json'), JSON.stringify(manifest, null, 2));
    execSync('npm pack --silent', { cwd: staging, stdio: 'pipe' });
    const tarball = readdirSync(staging).find((file) => file.endsWith('.tgz')) as string;
    cpSync(join(staging, tarball), join(destination, tarball));
    return tarball;
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}
