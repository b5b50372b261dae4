// The linear relations that a batch's pads and shares must satisfy.
import type { Manifest } from '../../protocol/batch/manifest.js';
import {
  leadingWeights,
  randomWeights,
  sharingRelation,
  spanRelation,
  weightedCyclicRows,
} from '../../scheme/audit/relations.js';
import { fieldOf } from '../../scheme/designs/design.js';
import { addInto, combineInto, subtractInto } from '../../scheme/kernels/kernels.js';
import { rowOf } from '../../scheme/field/matrix.js';
import type { RandomBytes } from '../../scheme/field/random.js';
import { interpolationWeights } from '../../scheme/designs/sharing.js';
import { sharedRowsOf } from '../deal/holders.js';
import type { Check } from './check.js';
import { CheckSymbolAudit } from './check-symbols.js';
import { NoiseAudit } from './noise.js';
import type { BatchReader, Window } from './reader.js';

/** One draw of a relation misses a fault with probability at most 2/p, so two miss it with less than 2^−56. */
const TRIALS = 2;

export type Relation = 'cancel' | 'span' | 'polynomial' | 'degree' | 'devicePads' | 'relayPads';

export interface WindowAuditor {
  /** Takes the windows in order. Returns, for each relation that fails in one, the first symbol at which it does. */
  audit(window: Window, onFile: () => void): Map<Relation, number>;
  /** After the last window: what it found of the check symbols and the noise, where the batch has them. */
  finish(): Check[];
}

/** Each relation is a weighted sum over the key files, which must come to zero in every symbol of the window. */
export function windowAuditor(reader: BatchReader, manifest: Manifest, random: RandomBytes): WindowAuditor {
  const { fleet, design, layout, prime: p } = manifest;
  const devices = fleet.relays.flatMap((relay) => relay.devices);
  const [n, U, R, k] = [devices.length, fleet.relays.length, design.sourceKeyRate, fleet.threshold];
  const field = fieldOf(design, p);
  const B = field.degree;
  const trials = <T>(draw: () => T): T[] => Array.from({ length: TRIALS }, draw);

  const spans = trials(() => spanRelation(n, design, p, random));
  const mixes = trials(() => randomWeights(n, p, random));
  const height = sharedRowsOf(manifest);
  // What a roster does with weights of 0 and 1, these do with random ones.
  const rosters = (fleet.recovery ? mixes : []).map((ofDevices) => {
    const ofRelays = randomWeights(U, p, random);
    const [sourceRows, relayRows] = [new Uint32Array(height), new Uint32Array(height)];
    sourceRows.set(weightedCyclicRows(ofDevices, R, design.omega!, p));
    relayRows.set(ofRelays, R);
    return { ofRelays, sourceRows, relayRows, ofShares: sharingRelation(U, k, p, random) };
  });
  const quorum = fleet.recovery ? Array.from({ length: k }, (_, relay) => relay + 1) : [];
  const toSecret = interpolationWeights(quorum, 0, p).map((weight) => p - weight);
  const toLeading = leadingWeights(quorum.length, p);
  const noiseRows = fleet.recovery && layout.noise ? [new Uint32Array(height).fill(1, R + U)] : [];
  const checkSymbols = manifest.checked ? new CheckSymbolAudit(reader, manifest, mixes) : undefined;
  const noiseAudit = layout.noise && new NoiseAudit(manifest, layout.noise.distribution);

  const audit: WindowAuditor['audit'] = (window, onFile) => {
    const { length, flags } = window;
    const zeros = (): Uint32Array => new Uint32Array(length);
    const add = (sum: Uint32Array, symbols: Uint32Array, weights: Uint32Array, index: number): void => {
      if (index < weights.length) combineInto(sum, symbols, rowOf(weights, index, 1), p);
    };
    const cancel = zeros();
    const [span, polynomial, mixed, sourceShares, relayPads] = [
      trials(zeros),
      trials(zeros),
      trials(zeros),
      trials(zeros),
      trials(zeros),
    ];
    const noisePolynomial = noiseRows.flatMap(() => trials(zeros));
    const leading = [zeros(), zeros(), ...noiseRows.map(zeros)];
    const noise = fleet.recovery ? zeros() : cancel;
    // The batch may end inside an element of the extension field, and half an element has no span to lie in.
    const whole = length - (length % B);
    const product = new Uint32Array(whole);

    devices.forEach((name, i) => {
      const pads = reader.pads('device', name, window);
      addInto(cancel, pads, p);
      spans.forEach((weights, t) => {
        addInto(span[t]!.subarray(0, whole), field.multiply(pads.subarray(0, whole), rowOf(weights, i, B), product), p);
      });
      mixes.forEach((weights, t) => add(mixed[t]!, pads, weights, i));
      onFile();
    });
    // Without recovery the pads add up to the noise, which the first device's carries.
    for (const [t, weights] of noiseAudit && !fleet.recovery ? spans.entries() : []) {
      subtractInto(
        span[t]!.subarray(0, whole),
        field.multiply(noise.subarray(0, whole), rowOf(weights, 0, B), product),
        p,
      );
    }
    const combinations = [...rosters.flatMap(({ sourceRows, relayRows }) => [sourceRows, relayRows]), ...noiseRows];
    (fleet.recovery ? fleet.relays : []).forEach(({ name }, u) => {
      const pads = reader.pads('relay', name, window);
      const answers = reader.shares(name, combinations, window);
      const ofNoise = answers[2 * TRIALS];
      rosters.forEach(({ ofRelays, ofShares }, t) => {
        const [ofSource, ofRelayPads] = [answers[2 * t]!, answers[2 * t + 1]!];
        add(sourceShares[t]!, ofSource, toSecret, u);
        add(relayPads[t]!, ofRelayPads, toSecret, u);
        add(relayPads[t]!, pads, ofRelays, u);
        add(polynomial[t]!, ofSource, ofShares, u);
        add(polynomial[t]!, ofRelayPads, ofShares, u);
        if (ofNoise) add(noisePolynomial[t]!, ofNoise, ofShares, u);
      });
      if (ofNoise) add(noise, ofNoise, toSecret, u);
      leading.forEach((sum, part) => add(sum, (part < 2 ? answers[part] : ofNoise)!, toLeading, u));
      onFile();
    });

    checkSymbols?.take(mixed, window);
    // With recovery this is minus the noise, which the audit treats alike.
    noiseAudit?.take(noise, window);

    const failures = new Map<Relation, number>();
    const expectZero = (relation: Relation, sums: Uint32Array[], granule = 1): void => {
      const at = flags.findIndex(
        (_, j) => sums.some((sum) => sum[j] !== 0) && isClean(window, j - (j % granule), granule),
      );
      if (at >= 0) failures.set(relation, at);
    };
    if (fleet.recovery || !noiseAudit) expectZero('cancel', [cancel]);
    expectZero('span', span, B);
    if (fleet.recovery) {
      expectZero('polynomial', [...polynomial, ...noisePolynomial]);
      sourceShares.forEach((sum, t) => addInto(sum, mixed[t]!, p));
      expectZero('devicePads', sourceShares);
      expectZero('relayPads', relayPads);
      // One leading coefficient in p is zero by chance. Three in a row, or all of a batch's two, are not.
      const run = Math.min(3, length);
      const flat = (j: number): boolean =>
        leading.some((sum) => sum[j] === 0 && !sum.subarray(j, j + run).some(Boolean));
      const at = run < 2 ? -1 : flags.findIndex((_, j) => flat(j) && isClean(window, j, run));
      if (at >= 0) failures.set('degree', at);
    }
    return failures;
  };
  return { audit, finish: () => [checkSymbols, noiseAudit].flatMap((part) => part?.check() ?? []) };
}

/** Whether every file held these symbols of the window. */
export function isClean({ flags, length }: Window, from: number, count: number): boolean {
  return from + count <= length && !flags.subarray(from, from + count).some(Boolean);
}
