// What a relay says about a round's devices and their pads: its heading, its judgement of a roster, and its answer.
import type { KeyFile } from '../platform/keys/key-file.js';
import { chunkCount, chunkLength } from '../protocol/wire/chunks.js';
import type { RelayKeys } from '../protocol/batch/node-keys.js';
import { signHeading, unwrapSet, verifyHeading, wrapSet } from '../protocol/batch/relay-secrets.js';
import { isHeaded, rosterOf, unpackHeadings, type Heading, type PackedRoster } from '../protocol/wire/heading.js';
import type { MessageOf } from '../protocol/wire/messages.js';
import { setSize, splitByCluster, unpackRoster, type MemberSet, type Roster } from '../protocol/wire/roster.js';
import type { Verdict } from '../protocol/wire/verdicts.js';
import { cyclicRowSum } from '../scheme/designs/cyclic.js';
import { invariant } from '../scheme/error.js';
import { combineInto } from '../scheme/kernels/kernels.js';

export type RosterMessage = MessageOf<'roster' | 'headedRoster'>;

export function headingOf(keys: RelayKeys, round: number, sealed: MemberSet): Heading {
  const place = keys.index;
  const set = wrapSet(keys, round, place, sealed);
  const signature = keys.recovery ? signHeading(keys, { round, place, set }) : new Uint8Array(0);
  return { count: setSize(sealed), set, signature };
}

export function packedIn(message: RosterMessage): PackedRoster {
  return { relays: message.relays, devices: message.type === 'roster' ? message.devices : message.headings };
}

/** The roster in a message, or why a relay must not answer it. `released` is the set whose sum it has released. */
export function judgeRoster(message: RosterMessage, keys: RelayKeys, released?: MemberSet): Roster | Verdict {
  const roster = readRoster(message, keys);
  if (typeof roster === 'string') return roster;
  if (setSize(roster.devices) < keys.minDevices) return 'too-few-devices';
  if (!roster.relays[keys.index]) return roster;
  const stated = splitByCluster(roster.devices, keys.clusterSizes)[keys.index];
  return stated && released && Buffer.compare(stated, released) === 0 ? roster : 'misstated-set';
}

function readRoster(message: RosterMessage, keys: RelayKeys): Roster | Verdict {
  // A batch whose relays sign takes no unsigned roster.
  if (isHeaded(keys) !== (message.type === 'headedRoster')) return 'malformed';
  if (message.type === 'roster') return unpackRoster(message, keys.clusterSizes) ?? 'malformed';
  const { round } = message;
  const headings = unpackHeadings(packedIn(message), keys);
  if (!headings) return 'malformed';
  // Invariant 10: a server that could invent sets could pad a roster with devices whose pads cancel.
  // The relay's own heading needs no signature, as it is held against the stored set.
  const roster = rosterOf(headings, keys.clusterSizes, ({ set, signature }, place) => {
    const vouched = place === keys.index || verifyHeading(keys, { round, place, set }, signature);
    return vouched ? unwrapSet(keys, round, place, set) : null;
  });
  return roster ?? 'bad-heading';
}

/**
 * c·share, chunk by chunk, where c = (Σ h_i over the roster, [u in roster] for each u), and −1 for the
 * row of noise if there is one: the server subtracts the answer, and so adds the noise.
 * The relay forms c itself: a server free to choose c could ask for one device's pad.
 */
export function computeAnswer(
  roster: Roster,
  keys: RelayKeys,
  shares: KeyFile,
  round: number,
  store: (chunk: number, symbols: Uint32Array) => void,
): void {
  const { sourceKeyRate, omega, prime, symbols } = keys;
  invariant(omega !== null, 'only a batch with recovery has shares');
  const coefficients = new Uint32Array(sourceKeyRate + roster.relays.length + (keys.noiseRow ? 1 : 0));
  coefficients.set(cyclicRowSum(roster.devices, sourceKeyRate, omega, prime));
  coefficients.set(roster.relays, sourceKeyRate);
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
