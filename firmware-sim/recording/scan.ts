import { counted, quote } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { readDelimited, type Delimiter } from './delimited.js';
import { checkGuessedNames, textOf } from './file-text.js';
import { isJson, readJsonLines } from './json-lines.js';
import type { Columns } from './columns.js';
import type { RecordingOptions } from './options.js';
import type { RowSink } from './row-sink.js';
import { timeJoiner } from './times.js';

/** Rows times channels, over all files. */
export const MAX_CELLS = 5_000_000;

/** One column of a file. Each distinct text is kept, and later read, once. */
export class TextColumn {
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
  lines: number[];
  devices: TextColumn;
  times: TextColumn;
  channels: TextColumn[];
  /** In a long layout: each series, the channels that it feeds, and where it starts. */
  series: Map<string, { channels: number[]; line: number }>;
}

export interface ScanContext {
  /** The device, when the rows do not name one. */
  device: string;
  rowsLeft: number;
  bad: (at: string, problem: string) => void;
  progress: (share: number) => void;
}

export function scanFile(
  name: string,
  bytes: Uint8Array,
  options: RecordingOptions,
  context: ScanContext,
): ScannedFile {
  const { text, encoding, guessed } = textOf(name, bytes, options.encoding);
  const file: ScannedFile = {
    name,
    encoding,
    guessedEncoding: guessed,
    format: 'json',
    layout: 'wide',
    lines: [],
    devices: new TextColumn(),
    times: new TextColumn(),
    channels: options.channels.map(() => new TextColumn()),
    series: new Map(),
  };
  const joinTime = timeJoiner(options.time);
  const sink: RowSink = {
    row({ device = context.device, time, values, series }, line, layout) {
      file.layout = layout.kind;
      if (series !== undefined && !file.series.has(series)) {
        file.series.set(series, {
          channels: values.flatMap((value, index) => (value === undefined ? [] : index)),
          line,
        });
      }
      if (values.every((value) => value === undefined)) return;
      if (device === '') return sink.bad(line, `has nothing in ${quote(options.device ?? '')}. Name the device`);
      if (file.lines.push(line) > context.rowsLeft) {
        throw new HushsumError(
          `${name}:${line} takes the recording past ${counted(MAX_CELLS, 'value')}. Replay fewer files or channels at once.`,
          'bad-recording',
        );
      }
      file.devices.add(device, line);
      file.times.add(joinTime(time), line);
      file.channels.forEach((column, index) => column.add(values[index], line));
    },
    bad: (line, problem) => context.bad(`${name}:${line}`, problem),
    progress: context.progress,
  };
  if (isJson(text)) readJsonLines(text, name, options, sink);
  else file.format = readDelimited(text, name, options, sink);
  for (const column of [file.devices, file.times, ...file.channels]) column.close();
  if (guessed)
    checkGuessedNames(name, bytes, options.device === undefined ? [] : file.devices.texts, file.devices.lines);
  return file;
}
