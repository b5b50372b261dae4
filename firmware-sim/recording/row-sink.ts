import type { Columns } from './columns.js';

/** Where a file's reader delivers what it finds. */
export interface RowSink {
  row(cells: readonly string[], line: number, layout: Columns): void;
  /** A line that is not a row. Throws, unless the user chose to skip such lines. */
  bad(line: number, problem: string): void;
  /** The share of the file read so far, from 0 to 1. */
  progress(share: number): void;
}
