// Runs one server for the benchmark that forked it, and answers its questions about memory and time.
import { GCProfiler, getHeapStatistics } from 'node:v8';

const [name, options] = process.argv.slice(2);
const server = await (await import(`./${name}.js`)).default(JSON.parse(options));
server.listen(0, '127.0.0.1', () => process.send(server.address().port));

let watch;

function startWatching() {
  watch = { profiler: new GCProfiler(), cpu: process.cpuUsage(), heap: getHeapStatistics().used_heap_size };
  watch.profiler.start();
  return {};
}

/** What was allocated is what the heap grew by, and what each collection freed. */
function stopWatching() {
  const { user, system } = process.cpuUsage(watch.cpu);
  const grown = getHeapStatistics().used_heap_size - watch.heap;
  const { statistics } = watch.profiler.stop();
  const freedBy = ({ beforeGC, afterGC }) =>
    beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return {
    microseconds: user + system,
    bytes: statistics.reduce((sum, collection) => sum + freedBy(collection), grown),
    fullCollections: statistics.filter(({ gcType }) => gcType === 'MarkSweepCompact').length,
  };
}

const ANSWERS = {
  memory: () => ({ rss: process.memoryUsage.rss(), peak: process.resourceUsage().maxRSS * 1024 }),
  startWatching,
  stopWatching,
};
process.on('message', (question) => process.send(ANSWERS[question]()));
process.on('disconnect', () => process.exit());
