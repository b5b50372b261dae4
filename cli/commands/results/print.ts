// Prints stored results in the form that the flags ask for.
import { once } from 'node:events';
import { readText } from '../../../platform/storage/disk.js';
import { FolderDisk } from '../../../platform/storage/folder-disk.js';
import { decodeManifest } from '../../../protocol/batch/manifest.js';
import { HushsumError } from '../../../scheme/error.js';
import { CSV_HEADER, csvRows } from '../../../server/results/result-csv.js';
import { ResultLog } from '../../../server/results/result-log.js';
import { ResultRange } from '../../../server/results/result-range.js';
import { vectorFile, type VectorFigure } from '../../../server/results/result-vector.js';
import { readSelection, type Selection, type SelectionText } from '../../../server/results/selection.js';
import type { ResultQuery } from '../../../server/view.js';
import { resultText } from '../../result-table.js';
import { printable } from '../../terminal.js';
import { asUsageError, UsageError } from '../../usage.js';

export interface ResultsOptions extends SelectionText {
  json?: boolean;
  csv?: boolean;
  wide?: boolean;
  npy?: string;
  figure?: VectorFigure;
  after?: number;
  before?: number;
  last?: number;
}

const PIECE_LENGTH = 64 * 1024;

function manifestPaths(disk: FolderDisk): string[] {
  return disk
    .list('batches')
    .map((batch) => `batches/${batch}/manifest.json`)
    .filter((path) => disk.exists(path));
}

function openLog(disk: FolderDisk, folder: string): ResultLog {
  if (manifestPaths(disk).length > 0 || disk.exists('results')) return new ResultLog(disk, 'read');
  const guess = disk.exists('server/batches') ? disk.describe('server') : 'the "server" folder that provision made';
  throw new HushsumError(`${printable(folder)} is not a server's folder. Give ${printable(guess)}.`, 'wrong-folder');
}

/** That of the oldest batch, since it is the oldest results that state none. */
function fleetPeriod(disk: FolderDisk): number | null {
  const manifests = manifestPaths(disk).map(
    (path) => decodeManifest(readText(disk, path), disk.describe(path)).manifest,
  );
  return manifests.sort((a, b) => a.firstRound - b.firstRound)[0]?.fleet.periodMs ?? null;
}

function selectionOf(options: ResultsOptions): Selection {
  try {
    return readSelection(options, '--');
  } catch (error) {
    throw asUsageError(error);
  }
}

/** Finds the bounds alone, so that any `--last` takes flat memory. */
function lastRounds(log: ResultLog, query: ResultQuery, last: number): ResultQuery {
  let [oldest, newest, count] = [1, 0, 0];
  for (const { round } of log.read({ ...query, order: 'newest-first' })) {
    newest ||= round;
    oldest = round;
    if (++count === last) break;
  }
  return { after: oldest - 1, before: newest + 1 };
}

async function* texts(
  range: ResultRange,
  options: ResultsOptions,
  { zone, windows }: Selection,
): AsyncGenerator<string, void> {
  if (options.wide || (options.csv && windows)) return yield* range.wideCsv();
  if (options.csv) {
    yield CSV_HEADER;
    for await (const result of range.results()) yield [...csvRows(result)].join('');
    return;
  }
  const text = resultText(options.json ?? false, zone);
  for await (const row of range.rows()) yield text(row);
}

async function print(piece: string | Uint8Array): Promise<void> {
  // Names may hold control characters, which CSV keeps. A terminal must not act on them.
  const shown = process.stdout.isTTY && typeof piece === 'string' ? piece.replace(/[^\r\n]+/g, printable) : piece;
  if (!process.stdout.write(shown)) await once(process.stdout, 'drain');
}

async function printVector(log: ResultLog, query: ResultQuery, name: string, figure: VectorFigure): Promise<void> {
  if (process.stdout.isTTY) throw new UsageError('--npy writes a binary file. Add > FILE.npy to the command.');
  const [result] = log.read({ ...query, order: 'newest-first' });
  for (const part of vectorFile(result, name, figure)) await print(part);
  process.stderr.write(`Wrote the ${figure} of round ${result?.round}, over ${result?.devices} devices.\n`);
}

export async function printResults(folder: string, options: ResultsOptions): Promise<void> {
  const { after, before, last, npy, figure } = options;
  if (figure && npy === undefined) throw new UsageError('--figure chooses what --npy writes. Add --npy CHANNEL.');
  const selection = selectionOf(options);
  const disk = new FolderDisk(folder);
  const log = openLog(disk, folder);
  const query = { after, before, since: selection.since, until: selection.until };
  if (npy !== undefined) return printVector(log, query, npy, figure ?? 'mean');

  const bounds = last === undefined ? query : lastRounds(log, query, last);
  const periodMs = selection.windows ? fleetPeriod(disk) : null;
  const range = new ResultRange({ results: (each) => log.read(each) }, { ...selection, ...bounds, periodMs });
  let [piece, count] = ['', 0];
  try {
    for await (const text of texts(range, options, selection)) {
      count++;
      piece += text;
      if (piece.length < PIECE_LENGTH) continue;
      await print(piece);
      piece = '';
    }
  } finally {
    if (piece) await print(piece);
  }
  if (count > (options.csv || options.wide ? 1 : 0)) return;
  const narrowed = selection.since ?? selection.until ?? before;
  process.stderr.write(`No results ${narrowed ? 'in that range' : after ? `after round ${after}` : 'yet'}.\n`);
}
