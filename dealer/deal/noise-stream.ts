// The noise E of a batch, symbol after symbol, with every round's end to end.
import { residueOf } from '../../protocol/channels/check.js';
import type { Layout } from '../../protocol/channels/layout.js';
import { runsOf } from '../../protocol/channels/runs.js';
import { invariant } from '../../scheme/error.js';
import { addMod, subMod } from '../../scheme/field/prime-field.js';
import type { RandomBytes } from '../../scheme/field/random.js';
import { NoiseSampler } from '../../scheme/noise/sampler.js';

export class NoiseStream {
  private readonly sampler: NoiseSampler;
  private readonly runs: { end: number; draw: () => number }[];
  /** Where the stream stands in its round, and the residue of the round so far. */
  private symbol = 0;
  private run = 0;
  private residue = 0;

  constructor(
    private readonly layout: Layout,
    random: RandomBytes,
  ) {
    const { noise } = layout;
    invariant(noise, 'only a layout with noise has a stream of it');
    this.sampler = new NoiseSampler(random);
    this.runs = [...runsOf(layout).values()].map(({ offset, length, scale }) => ({
      end: offset + length,
      draw: this.sampler.source(noise.distribution, scale),
    }));
  }

  /** Writes the next symbols. Each round's last makes its residue 0, so the total still passes its check. */
  fill(target: Uint32Array): void {
    const { prime } = this.layout;
    for (let at = 0; at < target.length;) {
      const run = this.runs[this.run];
      if (!run) {
        target[at++] = subMod(0, this.residue, prime);
        this.symbol = this.run = this.residue = 0;
        continue;
      }
      const count = Math.min(run.end - this.symbol, target.length - at);
      for (let j = at; j < at + count; j++) {
        const value = run.draw();
        // A draw beyond its room is kept as it is: drawing again would cut off the tail that privacy rests on.
        target[j] = value >= 0 && value < prime ? value : value + prime * Math.ceil(-value / prime);
      }
      this.residue = addMod(this.residue, residueOf(this.layout, target, at, this.symbol, count), prime);
      at += count;
      this.symbol += count;
      if (this.symbol === run.end) this.run++;
    }
  }

  wipe(): void {
    this.sampler.wipe();
    this.residue = 0;
  }
}
