import { once } from 'node:events';
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import { formatResult } from '../../../protocol/results/result-json.js';
import type { RoundResult } from '../../../protocol/results/result.js';
import { HushsumError } from '../../../scheme/error.js';
import { CSV_HEADER, csvRows } from '../../../server/results/result-csv.js';
import { ResultLog } from '../../../server/results/result-log.js';
import { resultPrinter } from '../../result-table.js';
import { printable } from '../../terminal.js';

export interface ResultsOptions {
  json?: boolean;
  csv?: boolean;
  after?: number;
  last?: number;
}

const PIECE_LENGTH = 64 * 1024;

function openLog(folder: string): ResultLog {
  const disk = new FolderDisk(folder);
  const isServer = disk.list('batches').some((batch) => disk.exists(`batches/${batch}/manifest.json`));
  if (isServer || disk.exists('results')) return new ResultLog(disk, 'read');
  const guess = disk.exists('server/batches') ? disk.describe('server') : 'the "server" folder that provision made';
  throw new HushsumError(`${printable(folder)} is not a server's folder. Give ${printable(guess)}.`, 'wrong-folder');
}

/** Finds the bounds first and then reads forwards, so that any `--last` takes flat memory. */
function select(log: ResultLog, { after, last }: ResultsOptions): Iterable<RoundResult> {
  if (last === undefined) return log.read({ after });
  let [oldest, newest, count] = [0, 0, 0];
  for (const { round } of log.read({ after, order: 'newest-first' })) {
    newest ||= round;
    oldest = round;
    if (++count === last) break;
  }
  return count === 0 ? [] : log.read({ after: oldest - 1, before: newest + 1 });
}

export async function printResults(folder: string, options: ResultsOptions): Promise<void> {
  const results = select(openLog(folder), options);
  const printRow = resultPrinter(false);
  let piece = options.csv ? CSV_HEADER : '';
  const flush = (): void => {
    // Names may hold control characters, which CSV keeps. A terminal must not act on them.
    if (piece) process.stdout.write(process.stdout.isTTY ? piece.replace(/[^\r\n]+/g, printable) : piece);
    piece = '';
  };
  let count = 0;
  try {
    for (const result of results) {
      count++;
      if (options.csv) for (const row of csvRows(result)) piece += row;
      else if (options.json) piece += `${formatResult(result)}\n`;
      else printRow(result);
      if (piece.length >= PIECE_LENGTH) flush();
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
    }
  } finally {
    flush();
  }
  if (count === 0) process.stderr.write(`No results ${options.after ? `after round ${options.after}` : 'yet'}.\n`);
}
