// Runs one server for the benchmark that forked it, and answers its questions about memory.
const [name, options] = process.argv.slice(2);
const server = await (await import(`./${name}.js`)).default(JSON.parse(options));
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', () =>
  process.send({ rss: process.memoryUsage.rss(), peak: process.resourceUsage().maxRSS * 1024 }),
);
process.on('disconnect', () => process.exit());
