// Reads a table of text: finds its header and its delimiter, then its rows.
import { CsvError, parse, type Options } from 'csv-parse/sync';
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { median } from '../median.js';
import { bindColumns, isColumnNumber, matchingColumns, numberedColumn, type Columns } from './columns.js';
import type { RecordingOptions } from './options.js';
import type { RowSink } from './row-sink.js';
import { periodStart, readTime, timeJoiner } from './times.js';

/** Titles and comments above the header. */
const MAX_PREAMBLE_LINES = 1000;
const MAX_ROW_BYTES = 1 << 20;

/** In order of preference, where two fit a header equally well. */
const DELIMITERS = { comma: ',', semicolon: ';', tab: '\t', bar: '|', space: ' ' } as const;
export type Delimiter = keyof typeof DELIMITERS;

interface Header {
  /** For a table without a header, the line above its first row. */
  line: number;
  delimiter: Delimiter;
  cells: string[];
}

/** Reads a table whose lines end in `\n`, and returns the delimiter that it found. */
export function readDelimited(text: string, file: string, options: RecordingOptions, sink: RowSink): Delimiter {
  const lines = text.split('\n', MAX_PREAMBLE_LINES + 1);
  const { line: headerLine, delimiter, cells } = findByNumbers(lines, options) ?? findHeader(lines, file, options);
  let header = withoutTrailingBlanks(cells);
  let layout = bindColumns(header, options, `${file}:${Math.max(1, headerLine)}`);
  const singleSpaced = !/^ | {2}/.test(lines[headerLine - 1] ?? lines[0] ?? '');
  const bodyStart = lines.slice(0, headerLine).reduce((offset, line) => offset + line.length + 1, 0);
  // csv-parse builds an error, stack and all, for each row that is not as wide as its first, which triples its time.
  // So a blank row as wide as a typical one stands in for the header.
  const sample = lines.slice(Math.max(0, headerLine - 1)).filter((line) => line !== '');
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
    if (header.every((name, column) => row[column] === name) && !looksLikeRow(row, layout)) return;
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
    sink.row(row, line, layout);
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

function keyColumns({ time, long = [], device }: RecordingOptions): string[] {
  return [...time, ...long, ...(device === undefined ? [] : [device])];
}

/** When every column goes by its number, the table starts at the first line with a time. The line above may be its header. */
function findByNumbers(lines: string[], options: RecordingOptions): Header | undefined {
  const numbers = [...keyColumns(options), ...(options.long || options.wide !== undefined ? [] : options.channels)];
  if (!numbers.every(isColumnNumber)) return undefined;
  const joinTime = timeJoiner(options.time);
  const isRow = (cells: string[]): boolean => {
    if (numbers.some((number) => Number(number) > cells.length)) return false;
    const text = joinTime(options.time.map((number) => cells[Number(number) - 1]!));
    return (
      readTime(text, options.timeFormat).meanings.length > 0 || periodStart(text, options.timeFormat) !== undefined
    );
  };
  for (const [index, line] of lines.entries()) {
    if (line.length > MAX_ROW_BYTES) break;
    if (/^\s*#/.test(line)) continue;
    // Commas come late, since they may be decimal marks.
    for (const delimiter of ['tab', 'semicolon', 'bar', 'comma', 'space'] as const) {
      const cells = headerCells(line, delimiter, []);
      // A header such as 0,1,2 gives the numbers as names.
      if (cells.length > 1 && cells.every((cell, column) => cell === String(Number(cells[0]) + column)))
        return undefined;
      if (cells.length < 2 || !isRow(cells)) continue;
      const upper = lines.slice(0, index).findLastIndex((above) => above.trim() !== '') + 1;
      const above = headerCells(lines[upper - 1] ?? '', delimiter, []);
      // A first row whose time is damaged has readings, and must be refused like any other.
      const damaged =
        above.length === cells.length && options.time.some((number) => /^\d/.test(above[Number(number) - 1]!));
      if (above.length === cells.length && !damaged) return { line: upper, delimiter, cells: above };
      return { line: damaged ? upper - 1 : index, delimiter, cells: cells.map((_, column) => `column ${column + 1}`) };
    }
  }
  return undefined;
}

/** The header is the line, split by the delimiter, that holds most of the columns that the user named. */
function findHeader(lines: string[], file: string, options: RecordingOptions): Header {
  const named = [...keyColumns(options), ...(options.wide === undefined ? options.channels : [])];
  // A row of readings may hold any number, so numbers are no sign of a header while there are words to go by.
  const names = named.every(isColumnNumber) ? named : named.filter((name) => !isColumnNumber(name));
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
      const time = matchingColumns(best.cells, options.time[0]!)[0] ?? numberedColumn(best.cells, options.time[0]!);
      const sure = best.delimiter !== 'space' || bestScore > names.length - 1;
      if (sure && time !== undefined && /^\d/.test(cells[time] ?? '') && cells.length >= best.cells.length) break;
    }
  }
  if (best) return best;
  throw new HushsumError(
    `${file}:1 has no header with a column ${quote(options.time[0]!)} in its first ${counted(MAX_PREAMBLE_LINES, 'line')}. ` +
      'Give a table split by commas, semicolons, tabs or spaces, or JSON.',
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
