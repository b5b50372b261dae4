// What `provision` and `refill` do around a dealing: a progress bar, and an orderly stop at Ctrl-C.
import { constants } from 'node:os';
import type { DealControls } from '../../../dealer/deal/deal.js';
import { STOP_SIGNALS } from '../../node-command.js';
import { progressBar } from '../../progress.js';

/** Undefined if a signal stopped it. */
export async function dealing<Result>(deal: (controls: DealControls) => Promise<Result>): Promise<Result | undefined> {
  const bar = progressBar('Dealing');
  const abort = new AbortController();
  const stop = (signal: NodeJS.Signals): void => abort.abort(signal);
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  try {
    return await deal({ signal: abort.signal, onProgress: (done, total) => bar.update(done, total) }).finally(() =>
      bar.finish(),
    );
  } catch (error) {
    if (!abort.signal.aborted || error !== abort.signal.reason) throw error;
    process.stderr.write('Stopped. No keys were kept.\n');
    process.exitCode = 128 + constants.signals[error as NodeJS.Signals];
    return undefined;
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  }
}
