// Reads the objects of a JSON file as rows.
import { HushsumError } from '../../scheme/error.js';
import { bindColumns, type Columns } from './columns.js';
import { jsonRecords } from './json-records.js';
import type { RecordingOptions } from './options.js';
import type { RowSink } from './row-sink.js';

const MAX_DEPTH = 16;
const MAX_CACHED_LAYOUTS = 1000;

/** Strings are matched only to step over them. Python writes a bare NaN. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|NaN|-?Infinity/g;

/** Reads each object as a row. Nested keys are joined with dots. */
export function readJson(text: string, file: string, options: RecordingOptions, sink: RowSink): void {
  const layouts = new Map<string, Columns>();
  let count = 0;
  for (const { text: line, line: number, share } of jsonRecords(text, file)) {
    if (++count % 1024 === 0) sink.progress(share);
    const record = parseObject(line);
    if (!record) {
      sink.bad(number, 'is not a JSON object. Mend it');
      continue;
    }
    const [names, cells]: [string[], string[]] = [[], []];
    flatten(record, '', 1, names, cells);
    const key = names.join('\n');
    let layout = layouts.get(key);
    if (!layout) {
      try {
        layout = bindColumns(names, options, `${file}:${number}`, true);
      } catch (error) {
        if (!(error instanceof HushsumError) || !options.skipBadRows) throw error;
        sink.bad(number, 'lacks the device or the time. Mend it');
        continue;
      }
      if (layouts.size < MAX_CACHED_LAYOUTS) layouts.set(key, layout);
    }
    sink.row(cells, number, layout);
  }
}

/** Numbers are kept as written, because a double cannot hold a long serial number or a nanosecond time. */
function parseObject(line: string): object | undefined {
  try {
    const value: unknown = JSON.parse(line.replace(TOKEN, (token) => (token.startsWith('"') ? token : `"${token}"`)));
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function flatten(record: object, prefix: string, depth: number, names: string[], cells: string[]): void {
  for (const [key, value] of Object.entries(record) as [string, string | boolean | object | null][]) {
    const nested = typeof value === 'object' && value !== null;
    names.push(prefix + key);
    // A channel that names a whole object must be refused as unreadable, not taken for a gap.
    cells.push(nested ? '{…}' : String(value ?? '').trim());
    if (nested && depth < MAX_DEPTH) flatten(value, `${prefix}${key}.`, depth + 1, names, cells);
  }
}
