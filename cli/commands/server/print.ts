// A running server's standard output, whose reader may be slow, stalled or gone.
import type { Logger } from '../../../platform/node/log.js';
import { streamResults } from '../../../server/results/result-stream.js';
import type { ServerView } from '../../../server/view.js';
import { resultText } from '../../result-table.js';

/** How long a stopped server waits for its reader. */
const LINGER_MS = 2000;
const STORED = '"hushsum results" has every result';

/** Rounds never wait for the reader. Call the function that this returns once the server and its outputs have stopped. */
export function printResults(server: ServerView, json: boolean, log: Logger): () => void {
  // main.ts turns this error into a stop.
  process.stdout.once('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') return;
    log.warn(`Stopping, because the program that read standard output has ended. ${STORED}.`);
  });
  streamResults(server, process.stdout, {
    render: resultText(json),
    onError: (error) => log.error(`Results are not printed any more. ${error.message}`),
  });
  return () => {
    // Only output that nobody takes keeps the process alive until then.
    const timer = setTimeout(() => {
      if (process.stdout.writableLength > 0) log.warn(`Nothing reads standard output, so it is cut short. ${STORED}.`);
      process.exit();
    }, LINGER_MS);
    timer.unref();
  };
}
