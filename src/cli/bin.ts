#!/usr/bin/env node
import { oneLine } from './output.js';
import { runProgram } from './program.js';

/** The application may hold a pool or a timer open, so a finished command has to exit by itself. */
async function exit(): Promise<void> {
  await Promise.all(
    [process.stdout, process.stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))),
  );
  process.exit();
}

// `pecan routes | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

void runProgram(process.argv.slice(2))
  .catch((error: unknown) => {
    console.error(process.env.PECAN_DEBUG ? error : `pecan: ${oneLine(error)}`);
    process.exitCode = 1;
  })
  .then(exit);
