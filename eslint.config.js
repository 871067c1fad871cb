import { readFileSync } from 'node:fs';
import { relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript';
import ts from 'typescript-eslint';

// A folder may import only from the layers before its own, or from its own layer.
const LAYERS = [
  ['core'],
  ['express'],
  ['request'],
  ['response'],
  ['controllers'],
  [
    'hooks',
    'transactions',
    'json',
    'uploads',
    'content-type',
    'error-documents',
    'request-viewer',
    'templates',
    'signature',
    'results',
  ],
  ['router/tree'],
  ['router/match'],
  ['router/serve'],
  ['router/legacy', 'router/checks'],
  ['router'],
  ['openapi', 'tracing', 'app', 'testing', 'plugins', 'cli'],
];

const PRIVATE_PARTS =
  /^(_(all|body|header|httpMessage|router|storeHeader)|lazyrouter|mounted_app|shouldKeepAlive|.* fn)$/;

const SOURCE = resolve(import.meta.dirname, 'src');
const LEGACY = resolve(SOURCE, 'router/legacy') + sep;

/** The folders within `router` come before it in the list, so the first that fits is the deepest. */
function layerOf(file) {
  const path = relative(SOURCE, file).split(sep).join('/');
  if (!path.includes('/')) return LAYERS.length;
  return LAYERS.findIndex((folders) => folders.some((folder) => path.startsWith(`${folder}/`)));
}

const layers = {
  create(context) {
    const own = layerOf(context.filename);
    return {
      Program: (node) => own < 0 && context.report({ node, message: 'This folder is in no layer.' }),
      'ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration'({ source }) {
        if (!source?.value?.startsWith('.')) return;
        const target = resolve(context.filename, '..', source.value);
        if (layerOf(target) > own)
          context.report({ node: source, message: 'This imports from a later layer.' });
        if (
          target.startsWith(LEGACY) &&
          !context.filename.startsWith(LEGACY) &&
          target !== `${LEGACY}legacy.js`
        )
          context.report({ node: source, message: 'Reach router/legacy through legacy.ts.' });
      },
      TSModuleDeclaration: (node) =>
        context.report({
          node,
          message: "Keep a feature's state in a slot, and not in another file's class.",
        }),
    };
  },
};

const loadedBy = new Map();

/** The files that `file` loads at run time. Compiling it drops the imports that are only for types. */
function importsOf(file) {
  if (!loadedBy.has(file)) {
    const compiled = typescript.transpile(readFileSync(file, 'utf8'), { module: 'esnext', target: 'esnext' });
    const names = typescript.preProcessFile(compiled).importedFiles.map(({ fileName }) => fileName);
    const own = names.filter((name) => name.startsWith('.') && name.endsWith('.js'));
    loadedBy.set(
      file,
      own.map((name) => resolve(file, '..', name.replace(/js$/, 'ts'))),
    );
  }
  return loadedBy.get(file);
}

const noCycle = {
  create: (context) => ({
    Program(node) {
      const ways = new Map(importsOf(context.filename).map((file) => [file, [file]]));
      for (const [file, way] of ways)
        for (const next of importsOf(file)) if (!ways.has(next)) ways.set(next, [...way, next]);
      const circle = ways.get(context.filename)?.map((file) => relative(SOURCE, file));
      if (circle) context.report({ node, message: `Imports run in a circle: ${circle.join(' → ')}.` });
    },
  }),
};

/** Requires a TSDoc comment on each exported interface, type alias and class. */
const documentedTypes = {
  create(context) {
    const { sourceCode } = context;
    const isTsDoc = ({ type, value }) => type === 'Block' && /^\*[\s*]*[^\s*]/.test(value);
    const isExportedByName = (node) =>
      sourceCode
        .getDeclaredVariables(node)
        .flatMap(({ references }) => references)
        .some(({ identifier }) => identifier.parent.type.startsWith('Export'));
    return {
      'TSInterfaceDeclaration, TSTypeAliasDeclaration, ClassDeclaration'(node) {
        const statement = node.parent.type.startsWith('Export') ? node.parent : node;
        if (statement === node && !isExportedByName(node)) return;
        if (!sourceCode.getCommentsBefore(statement).some(isTsDoc))
          context.report({
            node: node.id ?? node,
            message: 'Say what this export is for in a /** TSDoc */ comment.',
          });
      },
    };
  },
};

export default defineConfig(
  globalIgnores(['dist', 'coverage', '.scratch', '.servers', 'test/stack/**/generated']),
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { pecan: { rules: { layers, 'no-cycle': noCycle, 'documented-types': documentedTypes } } },
    rules: {
      'pecan/layers': 'error',
      'pecan/no-cycle': 'error',
      'pecan/documented-types': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/await-thenable': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/express/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: `:matches(Identifier[name=${PRIVATE_PARTS}], Literal[value=${PRIVATE_PARTS}])`,
          message: 'This is a private part of Express or Node. Use a function of src/express.',
        },
      ],
    },
  },
  {
    files: ['test/**'],
    ignores: ['test/bench/**'],
    rules: {
      'no-sequences': ['error', { allowInParentheses: false }],
      'no-return-assign': ['error', 'always'],
      'no-restricted-syntax': [
        'error',
        {
          selector: ':matches(CallExpression, NewExpression) > AssignmentExpression',
          message: 'Give this assignment a line of its own.',
        },
      ],
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['**/public/**/*.js'], languageOptions: { globals: globals.browser } },
);
