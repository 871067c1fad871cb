import { startPlugins } from 'express-pecan/plugins';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tempFolder } from '../support/files.js';

test('a BullMQ that would not retry is refused by name, before anything connects', async () => {
  const folder = tempFolder({ 'node_modules/bullmq/package.json': '{ "version": "5.34.10" }' });
  const cwd = vi.spyOn(process, 'cwd').mockReturnValue(folder);
  onTestFinished(() => cwd.mockRestore());
  // Were it not refused, this client would be, with another message.
  const redis = { sendCommand() {} };
  await expect(startPlugins({ plugins: [{ name: 'mail', handle() {} }], redis })).rejects.toMatchObject({
    code: 'PECAN_MISSING_PEER',
    message: expect.stringMatching(/BullMQ 5\.81 or later.*5\.34\.10/),
  });
});
