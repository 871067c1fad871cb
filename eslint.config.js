import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

// A folder may import only from the layers before its own, or from its own layer.
const LAYERS = [
  ['core'],
  ['controllers'],
  ['json', 'uploads', 'content-type', 'hooks', 'error-documents', 'request-viewer', 'templates', 'signature'],
  ['router'],
  ['openapi', 'app', 'testing', 'plugins', 'cli'],
];

const layering = LAYERS.slice(0, -1).map((folders, index) => ({
  files: folders.map((folder) => `src/${folder}/**`),
  rules: {
    'no-restricted-imports': [
      'error',
      { patterns: LAYERS.slice(index + 1).flatMap((later) => later.map((folder) => `../${folder}/*`)) },
    ],
  },
}));

export default defineConfig(
  globalIgnores(['dist', '.scratch']),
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
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/await-thenable': 'error',
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['**/public/**/*.js'], languageOptions: { globals: globals.browser } },
  layering,
);
