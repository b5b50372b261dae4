import { CsvError, parse, type Options } from 'csv-parse/sync';
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { median } from '../median.js';
import { bindColumns, matchingColumns, type Columns } from './columns.js';
import type { RecordingOptions } from './options.js';
import type { RowSink } from './row-sink.js';

/** Titles and comments above the header. */
const MAX_PREAMBLE_LINES = 1000;
const MAX_ROW_BYTES = 1 << 20;

/** In order of preference, where two fit a header equally well. */
const DELIMITERS = { comma: ',', semicolon: ';', tab: '\t', bar: '|', space: ' ' } as const;
export type Delimiter = keyof typeof DELIMITERS;

interface Header {
  line: number;
  delimiter: Delimiter;
  cells: string[];
}

/** Reads a table whose lines end in `\n`, and returns the delimiter that it found. */
export function readDelimited(text: string, file: string, options: RecordingOptions, sink: RowSink): Delimiter {
  const lines = text.split('\n', MAX_PREAMBLE_LINES + 1);
  const { line: headerLine, delimiter, cells } = findHeader(lines, file, options);
  let header = withoutTrailingBlanks(cells);
  let layout = bindColumns(header, options, `${file}:${headerLine}`);
  const singleSpaced = !/^ | {2}/.test(lines[headerLine - 1]!);
  const bodyStart = lines.slice(0, headerLine).reduce((offset, line) => offset + line.length + 1, 0);
  // csv-parse builds an error, stack and all, for each row that is not as wide as its first, which triples its time.
  // So a blank row as wide as a typical one stands in for the header.
  const sample = lines.slice(headerLine - 1).filter((line) => line !== '');
  const widths = sample.map((line) => line.replace(/"[^"]*"/g, '').split(DELIMITERS[delimiter], MAX_ROW_BYTES).length);
  const width = median(widths)!;
  const body = Buffer.from(`${DELIMITERS[delimiter].repeat(width - 1)}\n${text.slice(bodyStart)}`);
  let nextLine = headerLine;

  const take = (record: string[], line: number, multiline: boolean): void => {
    let row = record.map(tidy);
    if (delimiter === 'space') row = spacedCells(row, header.length, singleSpaced, layout);
    if (row.every((cell) => /^(-{2,}|={2,})?$/.test(cell))) return;
    const commented = record[0]!.trimStart().startsWith('#');
    if (multiline && (commented || record.some((cell) => cell.startsWith('"') && cell.includes('\n')))) {
      throw unclosedQuote(file, line);
    }
    if (commented && !(layout.deviceColumn === 0 && looksLikeRow(row, layout))) return;
    // InfluxDB starts each table with a header of its own, and so do files that were joined end to end.
    if (!looksLikeRow(row, layout) && options.time.every((name) => matchingColumns(row, name).length > 0)) {
      header = withoutTrailingBlanks(row);
      layout = bindColumns(header, options, `${file}:${line}`);
      return;
    }
    if (row.length > header.length && row.slice(header.length).some((cell) => cell !== '')) {
      const cure = delimiter === 'comma' ? 'Quote any decimal commas' : `Quote any cell that holds a ${delimiter}`;
      return sink.bad(line, `has ${row.length} cells, but the header has ${header.length}. ${cure}`);
    }
    if (row.length < header.length) {
      if (!options.padRows) {
        const cure = looksLikeRow(row, layout) ? 'Pass --pad-rows if only empty last cells are left out' : 'Mend it';
        return sink.bad(line, `has ${counted(row.length, 'cell')}, but the header has ${header.length}. ${cure}`);
      }
      while (row.length < header.length) row.push('');
    }
    sink.row(layout.read(row), line, layout);
  };

  try {
    parse(body, {
      ...dialect(delimiter),
      on_record: (record: string[], { lines: read, bytes }) => {
        const line = nextLine;
        nextLine = headerLine + read;
        take(record, line, nextLine - line > 1);
        if (read % 1024 === 0) sink.progress(bytes / body.length);
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.code !== 'CSV_MAX_RECORD_SIZE') throw unclosedQuote(file, nextLine);
    throw new HushsumError(
      `${file}:${nextLine} starts a row of more than ${counted(MAX_ROW_BYTES, 'byte')}. Check that its quotes are closed.`,
      'bad-recording',
    );
  }
  return delimiter;
}

function dialect(delimiter: Delimiter): Options {
  return {
    delimiter: delimiter === 'space' ? [' ', '\t'] : DELIMITERS[delimiter],
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    // Lets a quote open after a space. Trimming would swallow a delimiter that is itself white space.
    ltrim: delimiter !== 'space' && delimiter !== 'tab',
    max_record_size: MAX_ROW_BYTES,
  };
}

/** A space beside a quoted cell makes the parser keep the quotes. */
function tidy(cell: string): string {
  const text = cell.trim();
  return text !== cell && /^"[^"]*"$/.test(text) ? text.slice(1, -1).trim() : text;
}

/** The header is the line, split by the delimiter, that holds most of the columns that the user named. */
function findHeader(lines: string[], file: string, options: RecordingOptions): Header {
  const names = [...options.time, ...options.channels, ...(options.long ?? []), options.device ?? []].flat();
  let best: Header | undefined;
  let bestScore = -Infinity;
  for (const [index, line] of lines.entries()) {
    if (line.length > MAX_ROW_BYTES) break;
    const commented = /^\s*#/.test(line);
    for (const delimiter of Object.keys(DELIMITERS) as Delimiter[]) {
      if (!line.includes(DELIMITERS[delimiter])) continue;
      const cells = headerCells(line, delimiter, names);
      const found = names.filter((name) => matchingColumns(cells, name).length > 0).length;
      // A title or comment can mention the columns too, so those forms win only when nothing else comes close.
      const doubt = (commented ? 0.5 : 0) + (delimiter === 'space' ? 0.25 : 0);
      const score = found > 0 ? found - doubt : -doubt - 1 / cells.length;
      if (score > bestScore) [best, bestScore] = [{ line: index + 1, delimiter, cells }, score];
    }
    // Stop at the first row of data: a later header belongs to a later table.
    if (best && bestScore > 0 && !commented && index + 1 > best.line) {
      const cells = headerCells(line, best.delimiter, names);
      const [time] = matchingColumns(best.cells, options.time[0]!);
      const sure = best.delimiter !== 'space' || bestScore > names.length - 1;
      if (sure && time !== undefined && /^\d/.test(cells[time] ?? '') && cells.length >= best.cells.length) break;
    }
  }
  if (best) return best;
  throw new HushsumError(
    `${file}:1 has no header with a column ${quote(options.time[0]!)} in its first ${counted(MAX_PREAMBLE_LINES, 'line')}. ` +
      'Give a table split by commas, semicolons, tabs or spaces, or JSON Lines.',
    'bad-recording',
  );
}

function headerCells(line: string, delimiter: Delimiter, names: string[]): string[] {
  let cells: string[];
  try {
    cells = (parse(line, dialect(delimiter))[0] ?? []).map(tidy);
  } catch (error) {
    if (error instanceof CsvError) return [];
    throw error;
  }
  if (cells[0] !== undefined && !names.includes(cells[0])) cells[0] = cells[0].replace(/^#+\s*(?=.)/, '');
  return delimiter === 'space' ? cells.filter((cell, index) => cell !== '' && (index > 0 || cell !== '#')) : cells;
}

/** Spaces either align columns, or stand one between each pair of cells so that two mark an empty cell. */
function spacedCells(record: string[], width: number, singleSpaced: boolean, layout: Columns): string[] {
  const time = layout.timeColumns.length === 1 ? layout.timeColumns[0]! : -1;
  const withClock = (cells: string[]): string[] =>
    /^\d+[-/.]\d+[-/.]\d+$/.test(cells[time] ?? '') && /^\d\d?:\d\d/.test(cells[time + 1] ?? '')
      ? cells.toSpliced(time, 2, `${cells[time]} ${cells[time + 1]}`)
      : cells;
  const filled = record.filter((cell) => cell !== '');
  const forms = [withClock(filled), filled, ...(singleSpaced ? [withClock(record), record] : [])];
  return forms.find((cells) => cells.length === width) ?? filled;
}

/** A time starts with a digit, or with a day's or month's name and then two numbers. A name like pm25 does neither. */
function looksLikeRow(cells: string[], layout: Columns): boolean {
  return layout.timeColumns.some((column) => /^\d|^[a-z]{3}\D{1,20}\d+\D+\d/i.test(cells[column] ?? ''));
}

function withoutTrailingBlanks(cells: string[]): string[] {
  return cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1);
}

function unclosedQuote(file: string, line: number): HushsumError {
  return new HushsumError(
    `${file}:${line} opens a quote that it does not close. Close or remove the quote.`,
    'bad-recording',
  );
}
