// The audit of a batch's noise: that it fits its room, spoils no check symbol, and is as large as the manifest says.
import type { Manifest } from '../../protocol/batch/manifest.js';
import { runsOf, type Run } from '../../protocol/channels/runs.js';
import { counted, grouped } from '../../protocol/text/wording.js';
import { middleOf, type Distribution } from '../../scheme/noise/distribution.js';
import type { Check } from './check.js';
import type { Window } from './reader.js';
import { RoundResidues } from './residues.js';

/** By Hoeffding's bound, a count of N draws strays further than this times √N from its mean in under 2^−40 of audits. */
const STRAY = Math.sqrt((41 * Math.LN2) / 2);
/** How far `middleOf` may be off, for each draw. */
const CHANCE_ERROR = 0.001;

/** Takes the noise window by window. It keeps counts only, since the noise is as secret as a pad. */
export class NoiseAudit {
  private readonly runs: (Run & ReturnType<typeof middleOf>)[];
  private readonly residues: RoundResidues;
  private run = 0;
  private fault: string | undefined;
  private readonly draws = { all: 0, large: 0, due: 0 };

  constructor(
    private readonly manifest: Manifest,
    private readonly distribution: Distribution,
  ) {
    this.runs = [...runsOf(manifest.layout).values()].map((run) => ({ ...run, ...middleOf(distribution, run.scale) }));
    this.residues = new RoundResidues(manifest.layout);
  }

  take(noise: Uint32Array, window: Window): void {
    const { firstRound, layout, prime } = this.manifest;
    for (let j = 0; j < window.length; j++) {
      const run = this.runs[this.run];
      const last = !run || ((window.start + j) % layout.symbols) + 1 === run.offset + run.length;
      if (last) this.run = run ? this.run + 1 : 0;
      if (!run || window.flags[j] !== 0) continue;
      const size = Math.min(noise[j]!, prime - noise[j]!);
      if (size > run.room) {
        const round = firstRound + Math.floor((window.start + j) / layout.symbols);
        this.fault ??= `what is left when the pads come off is too large to be noise, first in round ${round}`;
      }
      this.draws.all++;
      this.draws.large += Number(size > run.size);
      this.draws.due += run.chanceAbove;
    }
    const { rounds, residues } = this.residues.take(noise, window);
    const spoiled = residues.findIndex((residue, index) => residue !== 0 && rounds.flags[index] === 0);
    if (spoiled >= 0)
      this.fault ??= `the noise would fail the total's check, first in round ${firstRound + rounds.start + spoiled}`;
  }

  check(): Check {
    const { all, large, due } = this.draws;
    const outcome = (status: Check['status'], detail: string): Check => ({ name: 'noise', status, detail });
    if (this.fault) return outcome('fail', this.fault);
    const allowed = STRAY * Math.sqrt(all) + CHANCE_ERROR * all;
    const draws = `${counted(all, 'draw')} of ${this.distribution === 'laplace' ? 'Laplace' : 'Gaussian'} noise`;
    if (Math.abs(large - due) > allowed) {
      const found = `${grouped(large)} of ${draws} exceed their median size, where about ${grouped(Math.round(due))} should`;
      return outcome('fail', `the noise is too ${large < due ? 'small' : 'large'}: ${found}`);
    }
    if (due <= allowed) return outcome('partial', `${draws} fit their room, but are too few to show their size`);
    return outcome('pass', `${draws} fit their room, and as many exceed the median size as should`);
  }
}
