// Collects the wanted cells of one file, still as text.
import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { readDelimited, type Delimiter } from './delimited.js';
import { checkGuessedNames, textOf, unpacked } from './file-text.js';
import { readJson } from './json.js';
import { isJson } from './json-records.js';
import type { Columns, Row } from './columns.js';
import type { RecordingOptions } from './options.js';
import type { RowSink } from './row-sink.js';
import { timeJoiner } from './times.js';

/** Rows times channels, over all files. */
export const MAX_CELLS = 5_000_000;

/** One column of a file. Each distinct text is kept, and later read, once. */
class TextColumn {
  readonly texts: string[] = [];
  /** By text: the line on which it first stands. */
  readonly lines: number[] = [];
  /** By row: an index into `texts`, or -1 where the row has no such cell. */
  readonly rows: number[] = [];
  private readonly known = new Map<string, number>();

  add(text: string | undefined, line: number): void {
    let index = text === undefined ? -1 : this.known.get(text);
    if (index === undefined) {
      index = this.texts.push(text!) - 1;
      this.lines.push(line);
      this.known.set(text!, index);
    }
    this.rows.push(index);
  }

  close(): void {
    this.known.clear();
  }
}

/** The wanted cells of one file, still as text: what they mean can depend on later rows and on other files. */
export interface ScannedFile {
  name: string;
  encoding: string;
  guessedEncoding: boolean;
  format: Delimiter | 'json';
  layout: Columns['kind'];
  changesOnly: boolean;
  /** What to do, if a column that no flag names tells rows of one device and time apart. */
  repeatCure?: string;
  lines: number[];
  /** Empty text where the file is the device. */
  devices: TextColumn;
  times: TextColumn;
  channels: TextColumn[];
  /** In a long layout: each series, the channels that it feeds, and where it starts. */
  series: Map<string, { channels: number[]; line: number }>;
}

export interface ScanContext {
  rowsLeft: number;
  skips: (device: string) => boolean;
  bad: (at: string, problem: string) => void;
  progress: (share: number) => void;
}

export function scanFile(
  name: string,
  stored: Uint8Array,
  options: RecordingOptions,
  context: ScanContext,
): ScannedFile {
  const bytes = unpacked(name, stored);
  const { text, encoding, guessed } = textOf(name, bytes, options.encoding);
  const file: ScannedFile = {
    name,
    encoding,
    guessedEncoding: guessed,
    format: 'json',
    layout: undefined,
    changesOnly: false,
    lines: [],
    devices: new TextColumn(),
    times: new TextColumn(),
    channels: options.channels.map(() => new TextColumn()),
    series: new Map(),
  };
  const joinTime = timeJoiner(options.time);
  const add = ({ device, time, clock, values, series }: Row, line: number): void => {
    if (series !== undefined && !file.series.has(series)) {
      file.series.set(series, { channels: values.flatMap((value, index) => (value === undefined ? [] : index)), line });
    }
    if (values.every((value) => value === undefined)) return;
    if (device !== undefined && context.skips(device)) return;
    if (device === '') return sink.bad(line, `has nothing in ${quote(options.device ?? '')}. Name the device`);
    if (file.lines.push(line) > context.rowsLeft) {
      throw new HushsumError(
        `${name}:${line} takes the recording past ${counted(MAX_CELLS, 'value')}. Replay fewer files or channels at once.`,
        'bad-recording',
      );
    }
    file.devices.add(device ?? '', line);
    // A spreadsheet saves a date with its midnight.
    file.times.add(
      clock === undefined ? joinTime(time) : `${joinTime(time).replace(/[ T]0?0:00(:00)?$/, '')} ${clock}`,
      line,
    );
    file.channels.forEach((column, index) => column.add(values[index], line));
  };
  let first: { cells: readonly string[]; layout: Columns } | undefined;
  const sink: RowSink = {
    row(cells, line, layout) {
      file.layout = layout.kind;
      file.changesOnly ||= layout.changesOnly;
      first ??= { cells, layout };
      if (first.layout === layout) file.repeatCure ??= repeatCure(first.cells, cells, layout);
      for (const row of layout.read(cells)) add(row, line);
    },
    bad: (line, problem) => context.bad(`${name}:${line}`, problem),
    progress: context.progress,
  };
  if (isJson(text)) readJson(text, name, options, sink);
  else file.format = readDelimited(text, name, options, sink);
  for (const column of [file.devices, file.times, ...file.channels]) column.close();
  if (guessed) checkGuessedNames(name, bytes, file.devices.texts, file.devices.lines);
  return file;
}

/** A meter's export often has a row for each register, which must not be averaged with each other. */
function repeatCure(first: readonly string[], cells: readonly string[], layout: Columns): string | undefined {
  const { header, timeColumns, deviceColumn, valueColumn } = layout;
  const same = (column: number | undefined): boolean => column === undefined || first[column] === cells[column];
  if (valueColumn === undefined || !timeColumns.every(same) || !same(deviceColumn)) return undefined;
  const telling = first.findIndex(
    (cell, column) => column !== valueColumn && !same(column) && /^\p{L}|^\d+\.\d+\.\d+$/u.test(cell),
  );
  if (telling < 0) return undefined;
  const [names, values] = [telling, valueColumn].map((column) => header[column] || String(column + 1)) as [
    string,
    string,
  ];
  const word = (text: string): string => (/^[\p{L}\d_.,-]+$/u.test(text) ? text : quote(text));
  const asDevice = deviceColumn === undefined ? ` If it names the device, pass --device ${word(names)}.` : '';
  return (
    `${quote(names)} tells such rows apart. If it names what was measured, pass --long ${word(`${names},${values}`)} ` +
    `--channels ${word(first[telling]!)}.${asDevice}`
  );
}
