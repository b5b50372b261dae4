// The audit of a batch's noise: that it fits its room, spoils no check symbol, is as large as the manifest says, and
// does not repeat.
import type { Manifest } from '../../protocol/batch/manifest.js';
import { runsOf, type Run } from '../../protocol/channels/runs.js';
import { counted, grouped, quote } from '../../protocol/text/wording.js';
import { middleOf, type Distribution } from '../../scheme/noise/distribution.js';
import type { Check } from './check.js';
import type { Window } from './reader.js';
import { RoundResidues } from './residues.js';

/** Sound noise fails in under 2^−40 of audits. */
const FALSE_ALARM_BITS = 40;
/** How far `middleOf` may be off, for each draw. */
const CHANCE_ERROR = 0.001;

/** Of `all` draws, `hits` had some property, where `due` were expected to. */
interface Count {
  all: number;
  hits: number;
  due: number;
}

const noDraws = (): Count => ({ all: 0, hits: 0, due: 0 });

/** `toss` is 1 or −1 by a fair coin if the noise is sound, and 0 where a draw is zero or unknown. */
function countToss(count: Count, toss: number): void {
  if (toss === 0) return;
  count.all++;
  count.hits += Number(toss > 0);
  count.due += 0.5;
}

/** Takes the noise window by window. It keeps only counts and one round's signs, since noise is as secret as a pad. */
export class NoiseAudit {
  private readonly runs: (Run & ReturnType<typeof middleOf> & { large: Count })[];
  private readonly residues: RoundResidues;
  /** The latest sign at each place in a round. */
  private readonly signs: Int8Array;
  private readonly tosses = { positive: noDraws(), asLastRound: noDraws(), asLastSymbol: noDraws() };
  private run = 0;
  private fault: string | undefined;

  constructor(
    private readonly manifest: Manifest,
    private readonly distribution: Distribution,
  ) {
    const runs = [...runsOf(manifest.layout).values()];
    this.runs = runs.map((run) => ({ ...run, ...middleOf(distribution, run.scale), large: noDraws() }));
    this.residues = new RoundResidues(manifest.layout);
    this.signs = new Int8Array(manifest.layout.symbols);
  }

  take(noise: Uint32Array, window: Window): void {
    const { firstRound, layout, prime } = this.manifest;
    const { signs, tosses } = this;
    for (let j = 0; j < window.length; j++) {
      const run = this.runs[this.run];
      const place = (window.start + j) % layout.symbols;
      if (!run || place + 1 === run.offset + run.length) this.run = run ? this.run + 1 : 0;
      if (!run || window.flags[j] !== 0) continue;
      const value = 2 * noise[j]! > prime ? noise[j]! - prime : noise[j]!;
      if (Math.abs(value) > run.room) {
        const round = firstRound + Math.floor((window.start + j) / layout.symbols);
        this.fault ??= `what is left when the pads come off is too large to be noise, first in round ${round}`;
      }
      run.large.all++;
      run.large.hits += Number(Math.abs(value) > run.size);
      run.large.due += run.chanceAbove;
      const sign = Math.sign(value);
      countToss(tosses.positive, sign);
      countToss(tosses.asLastRound, sign * signs[place]!);
      if (place > 0) countToss(tosses.asLastSymbol, sign * signs[place - 1]!);
      signs[place] = sign;
    }
    const { rounds, residues } = this.residues.take(noise, window);
    const spoiled = residues.findIndex((residue, index) => residue !== 0 && rounds.flags[index] === 0);
    if (spoiled >= 0)
      this.fault ??= `the noise would fail the total's check, first in round ${firstRound + rounds.start + spoiled}`;
  }

  check(): Check {
    this.signs.fill(0);
    const outcome = (status: Check['status'], detail: string): Check => ({ name: 'noise', status, detail });
    const total = (key: keyof Count): number => this.runs.reduce((sum, { large }) => sum + large[key], 0);
    const whole = { all: total('all'), hits: total('hits'), due: total('due') };
    const fault = this.fault ?? this.sizeFault(whole) ?? this.signFault();
    if (fault) return outcome('fail', fault);
    const draws = `${counted(whole.all, 'draw')} of ${this.distribution === 'laplace' ? 'Laplace' : 'Gaussian'} noise`;
    if (this.runs.some(({ large }) => large.due <= this.leeway(large)))
      return outcome(
        'partial',
        `${draws} fit their room, but are too few or too small to show their size in every sum`,
      );
    return outcome('pass', `${draws} fit their room, have the right size in every sum, and do not repeat`);
  }

  /** Each run is judged alone too, or a long vector would hide a count that has no noise. */
  private sizeFault(whole: Count): string | undefined {
    const run = this.runs.find(({ large }) => this.strays(large));
    const count = run?.large ?? whole;
    if (!this.strays(count)) return undefined;
    const { all, hits, due } = count;
    const found = `${grouped(hits)} of ${counted(all, 'draw')} exceed their median size, where about ${grouped(Math.round(due))} should`;
    return `the noise${run ? ` on channel ${quote(run.channel)}` : ''} is too ${hits < due ? 'small' : 'large'}: ${found}`;
  }

  /** Noise that repeats cancels in the difference of two sums, whatever its size. */
  private signFault(): string | undefined {
    const { positive, asLastRound, asLastSymbol } = this.tosses;
    if (this.strays(positive)) return 'the noise leans to one sign';
    if (this.strays(asLastRound)) return "each round's noise follows that of the round before";
    return this.strays(asLastSymbol) ? "each symbol's noise follows that of the symbol before" : undefined;
  }

  private strays(count: Count): boolean {
    return Math.abs(count.hits - count.due) > this.leeway(count);
  }

  /** Hoeffding's bound, with the chance of a false alarm shared among all the counts. */
  private leeway({ all }: Count): number {
    const counts = this.runs.length + 1 + Object.keys(this.tosses).length;
    return Math.sqrt((all * (FALSE_ALARM_BITS * Math.LN2 + Math.log(2 * counts))) / 2) + CHANCE_ERROR * all;
  }
}
