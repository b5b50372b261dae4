// How a result is laid out in a journal.
import type { JournalEntry, JournalRecord } from '../../platform/storage/journal.js';
import type { RoundResult } from '../../protocol/results/result.js';

/**
 * A result is stored as its vectors, then one RESULT record that commits them. `a` is the round in both kinds.
 * RESULT holds the JSON of a `Stored`, and `b` counts its vectors. VECTOR holds little-endian doubles.
 */
const RESULT = 1;
const VECTOR = 2;
/** See segment-summary.ts. A log that lacks these is read all the same. */
export const SUMMARY = 3;

type Figures = Record<string, unknown>;

/** The result with null for each vector, and the channel and figure that each vector belongs to. */
type Stored = [RoundResult, [channel: string, figure: string][]];

/** One result's records, not yet decoded. */
export interface ResultRecords {
  round: number;
  json: Uint8Array;
  vectors: Uint8Array[];
}

export function encodeResult(result: RoundResult): JournalEntry[] {
  const entries: JournalEntry[] = [];
  const places: Stored[1] = [];
  for (const [channel, figures] of Object.entries(result.channels)) {
    for (const [figure, value] of Object.entries(figures)) {
      if (!(value instanceof Float64Array)) continue;
      places.push([channel, figure]);
      entries.push({
        kind: VECTOR,
        a: result.round,
        body: new Uint8Array(value.buffer, value.byteOffset, value.byteLength),
      });
    }
  }
  const json = JSON.stringify([result, places], (_, value: unknown) => (value instanceof Float64Array ? null : value));
  return [...entries, { kind: RESULT, a: result.round, b: places.length, body: Buffer.from(json) }];
}

export function commitsResult(record: JournalRecord): boolean {
  return record.kind === RESULT;
}

/** Groups the records that end by `limit`. Vectors whose RESULT was lost in a crash are passed over. */
export function* groupRecords(records: Iterable<JournalRecord>, limit: number): Generator<ResultRecords> {
  let vectors: Uint8Array[] = [];
  for (const record of records) {
    if (record.end > limit) return;
    if (record.kind === VECTOR) vectors.push(record.body);
    if (record.kind !== RESULT) continue;
    yield { round: record.a, json: record.body, vectors: vectors.slice(vectors.length - record.b) };
    vectors = [];
  }
}

/** A long vector has a buffer to itself and is not copied. A short one shares Node's pool, and is. */
function asDoubles(bytes: Uint8Array): Float64Array {
  return new Float64Array((bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes)).buffer);
}

const utf8 = new TextDecoder();

/** The result with null for each vector. */
export function decodeFigures(json: Uint8Array): RoundResult {
  return (JSON.parse(utf8.decode(json)) as Stored)[0];
}

export function decodeResult({ json, vectors }: ResultRecords): RoundResult {
  const [result, places] = JSON.parse(utf8.decode(json)) as Stored;
  places.forEach(([channel, figure], index) => {
    (result.channels[channel] as unknown as Figures)[figure] = asDoubles(vectors[index]!);
  });
  return result;
}
