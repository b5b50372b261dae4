// Checks a key matrix against every party and colluding set. See "What makes a matrix safe" in docs/scheme.md.
import { Coalition, type Leak, type Observation } from './party.js';
import { addInto } from '../kernels/kernels.js';
import { randomSymbols, type RandomBytes } from '../field/random.js';
import { colludingSets, dimensions, type Shape } from '../designs/rates.js';

export type { Leak, Party } from './party.js';

/** Any linear key design: device i gets the pad (row i)·N mod `prime`. */
export interface KeyMatrix extends Shape {
  prime: number;
  columns: number;
  /** n rows of `columns` symbols. */
  matrix: Uint32Array;
}

export interface Audit {
  /** The rows sum to zero, so the pads cancel. */
  correct: boolean;
  /** One for each party that was found to learn too much. An exhaustive audit gives its fewest colluders. */
  leaks: Leak[];
}

export interface AuditOptions {
  /** Tries this many random sets of T devices for each party, instead of every set. Finding no leak proves nothing. */
  sample?: { sets: number; random: RandomBytes };
  onProgress?: (done: number, total: number) => void;
}

/** The most work that an audit may take when a user asks for one: about half a minute. */
export const MAX_AUDIT_WORK = 4e9;

/** What visiting one set, and projecting one row, cost beside their arithmetic, in multiplications. */
const VISIT_WORK = 12;
const PROJECTION_WORK = 100;

/** Roughly how many multiplications `auditMatrix` takes on a sound matrix. A leaky one can take a few times more. */
export function auditWork(shape: Shape, columns: number, sampledSets?: number): number {
  const { U, n } = dimensions(shape);
  const T = Math.min(shape.collusion, n);
  const visits = sampledSets === undefined ? colludingSets(shape) : sampledSets * T + 1;
  const partyWork = (messages: number, rank: number): number => {
    const left = columns - rank;
    const setUp = (messages * rank * columns) / 2 + columns;
    const projections = Math.min(n, visits - 1) * ((rank + 1) * columns + PROJECTION_WORK);
    return setUp + projections + visits * (Math.min(T, left) * left + VISIT_WORK);
  };
  const server = partyWork(U, Math.min(U - 1, columns));
  return shape.clusters.reduce((work, size) => work + partyWork(size, Math.min(size, columns)), server + n * columns);
}

/** Checks the paper's three conditions by rank, exactly. The caller bounds the time with `auditWork`. */
export function auditMatrix(keys: KeyMatrix, { sample, onProgress }: AuditOptions = {}): Audit {
  const { prime: p, columns, matrix, clusters } = keys;
  const { U, n } = dimensions(keys);
  const T = Math.min(keys.collusion, n);
  const rows = Array.from({ length: n }, (_, device) => matrix.subarray(device * columns, (device + 1) * columns));

  const total = new Uint32Array(columns);
  let next = 0;
  const relaySums = clusters.map((size): Observation => {
    const devices = Array.from({ length: size }, () => next++);
    const row = new Uint32Array(columns);
    for (const device of devices) addInto(row, rows[device]!, p);
    addInto(total, row, p);
    return { devices, row };
  });

  const leaks: Leak[] = [];
  for (let relay = 0; relay <= U; relay++) {
    const reports = relaySums[relay]?.devices.map((device) => ({ devices: [device], row: rows[device]! }));
    const coalition = new Coalition(
      reports ? { role: 'relay', relay } : { role: 'server' },
      reports ?? relaySums,
      rows,
      total,
      p,
    );
    const leak = sample ? searchSample(coalition, n, T, sample.sets, sample.random) : searchAll(coalition, n, T);
    if (leak) leaks.push(leak);
    onProgress?.(relay + 1, U + 1);
  }
  return { correct: total.every((symbol) => symbol === 0), leaks };
}

/** Depth first, so that each set costs one row more than its parent. After a leak only smaller sets are of interest. */
function searchAll(coalition: Coalition, n: number, T: number): Leak | undefined {
  let leak: Leak | undefined;
  let limit = T;
  const visit = (from: number): void => {
    if (coalition.leakedSymbols() > 0) {
      leak = coalition.explain();
      limit = coalition.size - 1;
    }
    for (let device = from; device < n && coalition.size < limit; device++) {
      coalition.join(device);
      visit(device + 1);
      coalition.leave();
    }
  };
  visit(0);
  return leak;
}

/** Each set is a partial shuffle, and is checked after every device that joins. */
function searchSample(coalition: Coalition, n: number, T: number, sets: number, random: RandomBytes): Leak | undefined {
  if (coalition.leakedSymbols() > 0) return coalition.explain();
  if (T === 0) return undefined;
  const order = Uint32Array.from({ length: n }, (_, device) => device);
  const draws = new Uint32Array(T);
  const range = 2 ** 31 - 1;
  for (let set = 0; set < sets; set++) {
    randomSymbols(draws, range, random);
    for (let t = 0; t < T; t++) {
      const pick = t + Math.floor((draws[t]! / range) * (n - t));
      [order[t], order[pick]] = [order[pick]!, order[t]!];
      coalition.join(order[t]!);
      if (coalition.leakedSymbols() > 0) return coalition.explain();
    }
    while (coalition.size > 0) coalition.leave();
  }
  return undefined;
}
