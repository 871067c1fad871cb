// What an editor shows for the built package, asked of TypeScript's language service.
import { join } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { ROOT } from '../support/files.js';

const SOURCE = `
import { expose, hooks, identity, pecanRouter, transactionsFor, when } from 'express-pecan';
import { defineConfig } from 'express-pecan/app';
import pg from 'pg';
import { z } from 'zod';

const db = transactionsFor.pg(new pg.Pool());
export const middleware = hooks([db]);

declare const token: string | undefined;
declare function find(token: string): Promise<{ name: string } | undefined>;
export const name: string = identity(() => token && find(token)).current().name;
export const same: string = identity<{ name: string } | undefined>(() => find('')).current().name;

class Root {
  @expose('json', { args: ['id'], returns: z.string() }) one(id: string) { return id; }
  @when('one', 'POST', { body: z.string(), errorHandler: '/' }) save(text: string) { return text; }
  @expose('json') text(id: string, kind?: 'a' | 'b', loose?: any, either?: string | number) {}
  @expose('json', { args: [{ id: z.int() }] }) converted(id: number) {}
  @expose('json', { returns: z.string() }) title(id: number) { return 'Emma'; }
  @expose('edit.html') edit(id: number) {}
  @expose('json', { status: 201 }) copy(shelf: string, id?: number) {}
}
pecanRouter(new Root(), { strict: true });
export default defineConfig({ app: { root: new Root(), staticRoot: 'public' }, teardown: () => {}, setupApp(app) { app.use(middleware); } });
`;

describe.each([false, true])('with experimentalDecorators: %s', (experimentalDecorators) => {
  const file = join(ROOT, 'unsaved.ts');
  const settings = {
    strict: true,
    skipLibCheck: true,
    target: 'ES2022',
    module: 'NodeNext',
    types: ['node'],
  };
  const { options } = ts.convertCompilerOptionsFromJson({ ...settings, experimentalDecorators }, ROOT);
  const read = (path) => (path === file ? SOURCE : ts.sys.readFile(path));
  const editor = ts.createLanguageService({
    ...ts.sys,
    useCaseSensitiveFileNames: () => true,
    getCompilationSettings: () => options,
    getScriptFileNames: () => [file],
    getScriptVersion: () => '1',
    getScriptSnapshot: (path) => ts.ScriptSnapshot.fromString(read(path) ?? ''),
    getDefaultLibFileName: ts.getDefaultLibFilePath,
  });

  test('it compiles, with an identity that gives either nobody or a promise', () => {
    const errors = editor.getSemanticDiagnostics(file);
    expect(errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([]);
  });

  test.each([
    'args:',
    'returns:',
    'body:',
    'errorHandler:',
    'strict:',
    'staticRoot:',
    'setupApp(',
    'teardown:',
    'hooks(',
    'pg(',
    'expose(',
    'when(',
  ])('hovering %s shows its text', (word) => {
    const { documentation } = editor.getQuickInfoAtPosition(file, SOURCE.indexOf(word));
    expect(ts.displayPartsToString(documentation)).toMatch(/\w+ \w+ \w+/);
  });

  test('a number parameter without a schema is flagged, with the fix', () => {
    const flagged = editor
      .getSuggestionDiagnostics(file)
      .filter(({ reportsDeprecated }) => reportsDeprecated);
    expect(flagged.map(({ start }) => /\) (\w+)\(/.exec(SOURCE.slice(start))[1])).toEqual([
      'title',
      'edit',
      'copy',
    ]);
    const [{ file: declarations, start, length }] = flagged[0].relatedInformation;
    expect(declarations.text.slice(start, start + length)).toContain('args: [{ id: z.int() }]');
  });
});
