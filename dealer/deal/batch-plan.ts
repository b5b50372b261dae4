// What a batch will be, and what is wrong with a request for one.
import { clusterSizes, deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { compileLayout, type Layout } from '../../protocol/channels/layout.js';
import { MAX_ROUND, type Manifest } from '../../protocol/batch/manifest.js';
import { lastRound } from '../../protocol/batch/node-keys.js';
import { quote } from '../../protocol/text/wording.js';
import { certifyDesign, chooseDesign, type DesignPlan } from '../../scheme/designs/design.js';
import { HushsumError } from '../../scheme/error.js';
import { primeFor } from '../../scheme/field/prime-field.js';
import { systemRandom } from '../../scheme/field/random.js';
import type { Shape } from '../../scheme/designs/rates.js';

export interface BatchRequest {
  rounds: number;
  /** The batch that this one follows. */
  after?: Manifest;
  /** Retires `after` early: this batch takes over at that round. */
  fromRound?: number;
}

/** Everything about a batch that is known before any randomness is drawn. */
export interface BatchPlan {
  fleet: Fleet;
  shape: Shape;
  layout: Layout;
  prime: number;
  design: DesignPlan;
  firstRound: number;
  rounds: number;
  /** Null for a fleet's first batch. */
  lineage: string | null;
  sequence: number;
  takeover: boolean;
  checked: true;
}

const NONCE_BYTES = 16;

/** Quick, and refuses whatever is wrong with a request before a byte is written. */
export function planBatch(fleet: Fleet, request: BatchRequest): BatchPlan {
  if (!Array.isArray((fleet as Partial<Fleet> | undefined)?.channels)) {
    throw new HushsumError(
      'The dealer needs a checked fleet. Pass what parseFleet or defineFleet returns.',
      'bad-argument',
    );
  }
  const { rounds, after, fromRound } = request;
  const firstRound = firstRoundOf(fleet, request);
  const room = MAX_ROUND - firstRound + 1;
  if (room < 1) {
    throw new HushsumError(
      'The previous batch ends at the last round number there is. Take over from an earlier round, or start a new fleet.',
      'bad-argument',
    );
  }
  if (!Number.isInteger(rounds) || rounds < 1 || rounds > room) {
    throw new HushsumError(
      `A batch that starts at round ${firstRound} can hold from 1 to ${room} rounds, not ${rounds}. Give a whole number in that range.`,
      'bad-argument',
    );
  }
  const devices = deviceCount(fleet);
  const prime = primeFor(devices);
  const shape = { clusters: clusterSizes(fleet), collusion: fleet.collusion };
  return {
    fleet,
    shape,
    layout: compileLayout(fleet.channels, devices, prime, fleet.noise),
    prime,
    design: chooseDesign(shape, { choice: fleet.keys, recovery: fleet.recovery }),
    firstRound,
    rounds,
    lineage: after?.lineage ?? null,
    sequence: (after?.sequence ?? 0) + 1,
    takeover: fromRound !== undefined,
    checked: true,
  };
}

function firstRoundOf(fleet: Fleet, { after, fromRound }: BatchRequest): number {
  if (after === undefined) {
    if (fromRound === undefined) return 1;
    throw new HushsumError(
      'Taking over from a round needs the batch to retire. Give its manifest with --after.',
      'bad-argument',
    );
  }
  if (after.fleet.name !== fleet.name) {
    throw new HushsumError(
      `The previous batch is for the fleet ${quote(after.fleet.name)}, but this fleet is named ${quote(fleet.name)}. ` +
        'A fleet keeps its name from batch to batch: restore the name, or leave out --after to start a new fleet.',
      'bad-argument',
    );
  }
  const last = lastRound(after);
  if (fromRound === undefined) return last + 1;
  // The previous batch may not have started yet. Its predecessor is then retired too.
  if (Number.isInteger(fromRound) && fromRound >= 1 && fromRound <= last) return fromRound;
  throw new HushsumError(
    `The previous batch ends at round ${last}, so a new one cannot take over from round ${fromRound}. ` +
      'Pick a round from 1 to that one, or leave out --from-round to follow on after the last.',
    'bad-argument',
  );
}

/** Certifies the key design and draws the nonce, so every call makes a different batch. */
export function drawManifest(plan: BatchPlan): Manifest {
  const { fleet, layout, prime, firstRound, rounds, sequence, takeover, checked } = plan;
  const design = certifyDesign(plan.shape, plan.design, prime, systemRandom);
  const bits = Buffer.alloc(NONCE_BYTES);
  systemRandom(bits);
  const nonce = bits.toString('hex');
  return {
    fleet,
    layout,
    prime,
    design,
    firstRound,
    rounds,
    nonce,
    lineage: plan.lineage ?? nonce,
    sequence,
    takeover,
    checked,
  };
}
