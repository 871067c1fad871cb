// A TCP relay on loopback, which stands for the network between an app and its database.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const READY_FOR_QUERY = Buffer.from('Z\0\0\0\x05I');

/** The message with which PostgreSQL answers `pg_terminate_backend`. */
function terminationMessage() {
  const fields = Buffer.from('SFATAL\0VFATAL\0C57P01\0Mterminating connection\0\0');
  const head = Buffer.from('E\0\0\0\0');
  head.writeInt32BE(fields.length + 4, 1);
  return Buffer.concat([head, fields]);
}

/** `delay` holds each of the server's answers back by that many milliseconds. The caller must `close` the relay. */
export async function startRelay({ port, url }, { delay = 0 } = {}) {
  const links = new Set();
  let endsNext = false;
  let answers = 0;

  const server = createServer({ noDelay: true }, (client) => {
    const link = { client, database: connect({ port, host: '127.0.0.1', noDelay: true }), isSilent: false };
    const drop = () => {
      links.delete(link);
      client.destroy();
      link.database.destroy();
    };
    const answer = (bytes) => {
      answers++;
      if (!endsNext || !bytes.includes(READY_FOR_QUERY)) return client.write(bytes);
      endsNext = false;
      client.end(Buffer.concat([bytes, terminationMessage()]));
    };
    links.add(link);
    client.on('data', (bytes) => link.isSilent || link.database.write(bytes));
    link.database.on('data', (bytes) => (delay ? setTimeout(answer, delay, bytes) : answer(bytes)));
    client.on('error', drop).on('close', drop);
    link.database.on('error', () => {}).on('close', () => link.isSilent || client.end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const own = server.address().port;
  return {
    port: own,
    url: url.replace(`:${port}/`, `:${own}/`),
    /** How many pieces of answers have passed, which for small ones is the number of round trips. */
    answers: () => answers,
    silentLinks: () => [...links].filter(({ isSilent }) => isSilent).length,
    /** As in a failover: the open connections never answer again, and new ones work. */
    silence() {
      for (const link of links) {
        link.isSilent = true;
        link.database.destroy();
      }
    },
    /** Has PostgreSQL's next "ready" come in one read with a fatal error. */
    endNextAsItOpens() {
      endsNext = true;
    },
    close() {
      for (const { client } of links) client.destroy();
      server.close();
    },
  };
}
