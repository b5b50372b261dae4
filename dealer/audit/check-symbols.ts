// The audit of the relays' check symbols. Residues add, so one random mix of all pads stands for every pad.
import type { Manifest } from '../../protocol/batch/manifest.js';
import { counted, grouped } from '../../protocol/text/wording.js';
import { subMod } from '../../scheme/field/prime-field.js';
import type { Check } from './check.js';
import type { BatchReader, Window } from './reader.js';
import { RoundResidues } from './residues.js';

export class CheckSymbolAudit {
  private readonly residues: RoundResidues[];
  private covered = 0;
  private failedIn: number | undefined;

  /** `mixes` has, for each trial, a random weight for each device. */
  constructor(
    private readonly reader: BatchReader,
    private readonly manifest: Manifest,
    private readonly mixes: Uint32Array[],
  ) {
    this.residues = mixes.map(() => new RoundResidues(manifest.layout));
  }

  /** `mixed` has, for each trial, the devices' pads under its weights. */
  take(mixed: Uint32Array[], window: Window): void {
    const { fleet, firstRound, prime } = this.manifest;
    const trials = this.residues.map((each, trial) => each.take(mixed[trial]!, window));
    const { rounds } = trials[0]!;
    let device = 0;
    for (const { name, devices } of fleet.relays) {
      const weights = this.mixes.map((mix) => mix.subarray(device, device + devices.length));
      device += devices.length;
      this.reader.checks(name, weights, rounds).forEach((stated, trial) => {
        const { residues } = trials[trial]!;
        stated.forEach((symbol, round) => (residues[round] = subMod(residues[round]!, symbol, prime)));
      });
    }
    rounds.flags.forEach((flag, round) => {
      if (flag !== 0) return;
      this.covered++;
      if (trials.some(({ residues }) => residues[round] !== 0)) this.failedIn ??= firstRound + rounds.start + round;
    });
  }

  check(): Check {
    const { covered, failedIn } = this;
    const { rounds } = this.manifest;
    const outcome = (status: Check['status'], detail: string): Check => ({ name: 'check symbols', status, detail });
    if (failedIn !== undefined)
      return outcome('fail', `a relay would refuse a sound report, first in round ${failedIn}`);
    if (covered === 0) return outcome('skipped', 'no round is unspent and readable in every file');
    const holds = "the relays' check symbols match their devices' pads";
    if (covered === rounds) return outcome('pass', holds);
    return outcome(
      'partial',
      `${holds} in ${grouped(covered)} of ${counted(rounds, 'round')}; the rest are spent or unreadable`,
    );
  }
}
