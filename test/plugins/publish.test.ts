import { readdirSync } from 'node:fs';
import { abort, expose, TransactionHook } from 'express-pecan';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { captureReports, serveTree } from '../support/http.js';
import { started } from './contract.js';

test('publish is awaited inside the transaction, fails it by failing, and needs no disk', async () => {
  captureReports();
  const [log, stateDir] = [[], tempFolder()];
  const db = new TransactionHook({
    begin: 'method',
    start: () => 'handle',
    commit: () => log.push('commit'),
    rollback: () => log.push('rollback'),
  });
  const publish = async ({ resourceId }) => {
    await new Promise(setImmediate);
    log.push(`${resourceId} on ${db.current()}`);
    if (resourceId === 'lost') throw new Error('The queue is full.');
  };
  const { hook } = await started({ stateDir, config: { notifications: { publish } } });
  const app = await serveTree(
    { save: expose({ path: 'save/:id', methods: ['POST'] }, (id) => (id === 'refused' ? abort(409) : 'ok')) },
    { hooks: [hook, db] },
  );
  await app.post('/save/kept').expect(200);
  await app.post('/save/refused').expect(409);
  await app.post('/save/lost').expect(500);
  expect(log).toEqual(['kept on handle', 'commit', 'rollback', 'lost on handle', 'rollback']);
  expect(readdirSync(stateDir)).toEqual([]);
});
