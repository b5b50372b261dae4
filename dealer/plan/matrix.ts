// The key matrix that `plan --matrix` writes.
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { grouped } from '../../protocol/text/wording.js';
import { certifyDesign, designMatrix } from '../../scheme/designs/design.js';
import { HushsumError } from '../../scheme/error.js';
import { systemRandom } from '../../scheme/field/random.js';
import { formatMatrixFile, MAX_MATRIX_ENTRIES } from '../audit/matrix-file.js';
import { planBatch } from '../deal/batch-plan.js';

/** The fleet's H as a matrix file, and what its reader should know. */
export function planMatrix(fleet: Fleet): { text: string; about: string } {
  const { shape, prime, design: plan, layout } = planBatch(fleet, { rounds: 1 });
  const columns = plan.sourceKeyRate;
  if (plan.extensionDegree > 1) {
    throw new HushsumError(
      `No matrix was written. This fleet has too many colluding sets to audit, so its H lives in the extension field GF(p^${plan.extensionDegree}), and a matrix file holds only integers mod p. Use --keys cyclic for a matrix that can be written, or plan a smaller fleet.`,
      'too-large',
    );
  }
  if (layout.devices * columns > MAX_MATRIX_ENTRIES) {
    throw new HushsumError(
      `No matrix was written. H has ${grouped(layout.devices * columns)} entries, and a matrix file holds at most ${grouped(MAX_MATRIX_ENTRIES)}. Plan a smaller fleet.`,
      'too-large',
    );
  }
  const design = certifyDesign(shape, plan, prime, systemRandom);
  const about = {
    baseline: 'Baseline design.',
    cyclic: `Cyclic design, omega = ${design.omega}.`,
    vandermonde: `Extended Vandermonde design, gamma = ${design.gamma?.[0]}. Every batch draws a gamma of its own.`,
  }[design.name].concat(
    fleet.recovery
      ? " With recovery the relays' own pads hide the cluster sums, so only correct and relaySecure apply to this matrix."
      : '',
  );
  const matrix = designMatrix(shape, design, prime);
  return { text: formatMatrixFile({ ...shape, prime, columns, matrix }, about), about };
}
