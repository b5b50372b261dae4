// Measures the rank of dealt pads, which shows that they obey no relation beyond those of their design.
import type { Manifest } from '../../protocol/batch/manifest.js';
import { counted, grouped } from '../../protocol/text/wording.js';
import { fieldOf } from '../../scheme/designs/design.js';
import { Echelon } from '../../scheme/field/echelon.js';
import { rowOf } from '../../scheme/field/matrix.js';
import type { Check } from './check.js';
import { isClean } from './pads.js';
import type { BatchReader, Window } from './reader.js';

/** The most rows mod p that are eliminated; an element of GF(p^B) counts B times. The time grows with its cube. */
const MAX_RANK_ROWS = 1536;
/** A random square matrix is singular once in p times. Two more columns make that once in p³. */
const SPARE_COLUMNS = 2;

/** R, and with recovery U more: the relays' pads are independent of the devices' and of each other. */
function promisedRank({ design, fleet }: Manifest): number {
  return design.sourceKeyRate + (fleet.recovery ? fleet.relays.length : 0);
}

function measurableRank(manifest: Manifest): number {
  return Math.min(promisedRank(manifest), Math.floor(MAX_RANK_ROWS / manifest.design.extensionDegree));
}

/** Where in the pad stream a window has unspent elements, as many as the rank needs. */
export function rankColumns(manifest: Manifest, window: Window): number[] {
  const B = manifest.design.extensionDegree;
  const wanted = measurableRank(manifest) + SPARE_COLUMNS;
  const columns: number[] = [];
  for (let j = 0; j < window.length && columns.length < wanted; j += B) {
    if (isClean(window, j, B)) columns.push(window.start + j);
  }
  return columns;
}

/** Pads in the design's span have rank R at most, so R independent ones settle it. In every design devices 1 … R are. */
export function auditRank(reader: BatchReader, manifest: Manifest, columns: number[]): Check {
  const { design, fleet, prime } = manifest;
  const name = 'rank';
  if (columns.length === 0) return { name, status: 'skipped', detail: 'too few unspent symbols to measure it' };
  const field = fieldOf(design, prime);
  const B = field.degree;
  const start = columns[0]!;
  const length = columns.at(-1)! + B - start;
  const window = { start, length, flags: new Uint8Array(length) };

  const devices = fleet.relays.flatMap((relay) => relay.devices).slice(1, design.sourceKeyRate + 1);
  // No more rows than columns, so that every one of them has to raise the rank.
  const holders = [
    ...devices.map((device) => ['device', device] as const),
    ...(fleet.recovery ? fleet.relays : []).map((relay) => ['relay', relay.name] as const),
  ].slice(0, Math.min(measurableRank(manifest), columns.length));

  // Over GF(p^B) a row spans what its multiples by 1, x, … x^(B−1) span mod p.
  const powers = field.multiplier(field.constant(1));
  const basis = new Echelon(columns.length * B, prime);
  const row = new Uint32Array(columns.length * B);
  for (const [role, holder] of holders) {
    const pads = reader.pads(role, holder, window);
    columns.forEach((column, index) => row.set(pads.subarray(column - start, column - start + B), index * B));
    for (let j = 0; j < B; j++) basis.add(field.multiply(row, rowOf(powers, j, B)));
  }

  const [rank, promised] = [basis.rank / B, promisedRank(manifest)];
  const reachable = holders.length;
  const found = `the pads have rank ${grouped(rank)}${B > 1 ? ` over GF(p^${B})` : ''}`;
  if (rank < reachable) {
    return {
      name,
      status: 'fail',
      detail: `${found} where they should have ${grouped(reachable)}: they are not random enough`,
    };
  }
  if (rank === promised) {
    const parts = fleet.recovery ? `: ${grouped(design.sourceKeyRate)} for the devices, and one for each relay` : '';
    return { name, status: 'pass', detail: `${found}, as promised${parts}` };
  }
  const reason =
    columns.length < measurableRank(manifest)
      ? `${counted(columns.length * B, 'unspent symbol')} can show; the promised ${grouped(promised)} would take ${counted(promised * B, 'symbol')}`
      : `this audit measures; the promised ${grouped(promised)} is beyond it`;
  return { name, status: 'partial', detail: `${found}, which is all that ${reason}` };
}
