import type { KeyFile } from '../platform/keys/key-file.js';
import { chunkCount, chunkLength } from '../protocol/wire/chunks.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { setSize, splitByCluster, type MemberSet, type Roster } from '../protocol/wire/roster.js';
import type { Verdict } from '../protocol/wire/verdicts.js';
import { cyclicRowSum } from '../scheme/designs/cyclic.js';
import { combineInto } from '../scheme/kernels/kernels.js';

/** Why a relay must not answer a roster, if there is a reason. `released` is the set whose sum it has released. */
export function objectionTo(roster: Roster, keys: RelayKeys, released: MemberSet | undefined): Verdict | undefined {
  if (setSize(roster.devices) < keys.minDevices) return 'too-few-devices';
  if (!roster.relays[keys.index]) return undefined;
  const stated = splitByCluster(roster.devices, keys.clusterSizes)[keys.index]!;
  return released && Buffer.compare(stated, released) === 0 ? undefined : 'misstated-set';
}

/**
 * c·share, chunk by chunk, where c = (Σ h_i over the roster, [u in roster] for each u).
 * The relay forms c itself: a server free to choose c could ask for one device's pad.
 */
export function computeAnswer(
  roster: Roster,
  keys: RelayKeys,
  shares: KeyFile,
  round: number,
  store: (chunk: number, symbols: Uint32Array) => void,
): void {
  const { sourceKeyRate, prime, symbols } = keys;
  const coefficients = new Uint32Array(sourceKeyRate + roster.relays.length + Number(keys.noiseRow));
  coefficients.set(cyclicRowSum(roster.devices, sourceKeyRate, keys.omega!, prime));
  coefficients.set(roster.relays, sourceKeyRate);
  // The server subtracts the answer, which leaves it with the sum plus the noise.
  if (keys.noiseRow) coefficients[coefficients.length - 1] = prime - 1;
  const buffer = new Uint32Array(chunkLength(symbols, 0));
  for (let chunk = 0; chunk < chunkCount(symbols); chunk++) {
    const answer = buffer.subarray(0, chunkLength(symbols, chunk)).fill(0);
    shares.read(round, chunk, (rows, { firstRow, rows: count }) =>
      combineInto(answer, rows, coefficients.subarray(firstRow, firstRow + count), prime),
    );
    store(chunk, answer);
  }
}
