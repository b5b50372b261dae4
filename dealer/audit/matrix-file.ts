// Reads and writes the JSON file that holds a key matrix.
import { grouped } from '../../protocol/text/wording.js';
import type { KeyMatrix } from '../../scheme/audit/audit.js';
import { HushsumError } from '../../scheme/error.js';
import { isPrime } from '../../scheme/field/prime-field.js';
import { rowOf } from '../../scheme/field/matrix.js';

/** `plan --matrix` writes at most 12 bytes an entry and 7 a row, so `audit` reads whatever it writes. */
export const MAX_MATRIX_ENTRIES = 5_000_000;
export const MAX_MATRIX_FILE_BYTES = 64 * 2 ** 20;
/** Devices, rows and other arrays or objects. Parsing millions of empty ones would exhaust the memory. */
const MAX_CONTAINERS = 200_000;

const isInteger = (value: unknown): value is number => Number.isSafeInteger(value);

/** Reads `{ prime, clusters, collusion, matrix }` and ignores other keys. Entries are taken mod the prime. */
export function parseMatrixFile(bytes: Uint8Array, path: string): KeyMatrix {
  const fault = (problem: string): HushsumError => new HushsumError(`${path}: ${problem}`, 'bad-file');
  const expected = 'Expected {"prime": …, "clusters": […], "collusion": …, "matrix": [[…], …]}.';
  let containers = 0;
  for (const byte of bytes) if (byte === 0x5b || byte === 0x7b) containers++;
  if (containers > MAX_CONTAINERS) {
    throw fault(`it has more than ${grouped(MAX_CONTAINERS)} rows or other lists. Audit a smaller fleet.`);
  }

  let parsed: unknown;
  try {
    parsed = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    // The parser's own message quotes the text, and this may be a key file given by mistake.
    throw fault(`it is not valid JSON. ${expected}`);
  }
  const { prime, clusters, collusion, matrix, format } = (parsed ?? {}) as Record<string, unknown>;
  if (matrix === undefined && typeof format === 'string' && format.startsWith('hushsum-')) {
    throw fault('it is part of a batch, not a key matrix. To audit the batch, give the folder that the dealer wrote.');
  }
  const absent = Object.entries({ prime, clusters, collusion, matrix }).find(([, value]) => value === undefined);
  if (absent) throw fault(`it has no "${absent[0]}". ${expected}`);
  if (!isInteger(prime) || prime >= 2 ** 31 || !isPrime(prime)) {
    throw fault('"prime" must be a prime number below 2^31, such as 2147483647.');
  }
  if (!Array.isArray(clusters) || clusters.length === 0 || !clusters.every((size) => isInteger(size) && size > 0)) {
    throw fault('"clusters" must list how many devices each relay has, at least 1 each, such as [3, 3].');
  }
  const sizes = clusters as number[];
  const n = sizes.reduce((sum, size) => sum + size, 0);
  if (!isInteger(collusion) || collusion < 0 || collusion > n) {
    throw fault(`"collusion" must be a whole number from 0 to ${n}, the number of devices.`);
  }
  if (!Array.isArray(matrix) || !matrix.every((row) => Array.isArray(row))) {
    throw fault('"matrix" must be a list of rows, each a list of whole numbers.');
  }
  const rows = matrix as unknown[][];
  if (rows.length !== n) {
    throw fault(`"matrix" has ${rows.length} rows, but "clusters" adds up to ${n} devices. Give one row per device.`);
  }
  const columns = rows[0]!.length;
  if (columns === 0) throw fault('row 0 of "matrix" is empty. Give one entry per source key symbol.');
  if (n * columns > MAX_MATRIX_ENTRIES) {
    throw fault(`"matrix" has more than ${grouped(MAX_MATRIX_ENTRIES)} entries. Audit a smaller fleet.`);
  }

  const symbols = new Uint32Array(n * columns);
  rows.forEach((row, i) => {
    if (row.length !== columns) {
      throw fault(`row ${i} of "matrix" has ${row.length} entries, but row 0 has ${columns}. Make them equally long.`);
    }
    row.forEach((entry, j) => {
      if (!isInteger(entry)) throw fault(`row ${i}, column ${j} of "matrix" must be a whole number within ±2^53.`);
      symbols[i * columns + j] = ((entry % prime) + prime) % prime;
    });
  });
  return { prime, clusters: sizes, collusion, columns, matrix: symbols };
}

export function formatMatrixFile({ prime, clusters, collusion, columns, matrix }: KeyMatrix, about: string): string {
  const rows = Array.from(
    { length: matrix.length / columns },
    (_, i) => `    [${rowOf(matrix, i, columns).join(', ')}]`,
  );
  return `{
  "about": ${JSON.stringify(about)},
  "prime": ${prime},
  "clusters": [${clusters.join(', ')}],
  "collusion": ${collusion},
  "matrix": [
${rows.join(',\n')}
  ]
}
`;
}
