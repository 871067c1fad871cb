import { once } from 'node:events';

export default {
  name: 'wget',
  description: 'print the body of a simulated GET',
  arguments: '<path>',
  options: [{ flags: '--accept <type>', description: 'the type to ask for', default: '*/*' }],

  async run({ args: [path], options, loadApp }) {
    const server = (await loadApp()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `http://127.0.0.1:${server.address().port}/${path.replace(/^\//, '')}`;
    const response = await fetch(url, { headers: { Accept: options.accept }, redirect: 'manual' });
    console.log(await response.text());
    if (!response.ok) process.exitCode = 1;
  },
};
