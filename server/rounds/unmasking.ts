// The second half of a round with recovery: the server announces the roster and rebuilds its total mask from k answers.
import { bytesOf } from '../../protocol/wire/chunks.js';
import { isHeaded, type PackedRoster } from '../../protocol/wire/heading.js';
import { rosterDigest } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { counted } from '../../protocol/text/wording.js';
import { subMod } from '../../scheme/field/prime-field.js';
import { allBelow, combineInto } from '../../scheme/kernels/kernels.js';
import { interpolationWeights } from '../../scheme/designs/sharing.js';
import { Download } from './download.js';
import type { Failure } from './outcome.js';
import type { Patience } from './patience.js';
import { Phase, type Question, type Reply, type Setting } from './phase.js';

/** With k answers in hand, how long to wait for those of other live relays, which can only serve as a check. */
const CROSS_CHECK_WAIT_MS = 250;

/** What an aligned round's unmasking has beyond the others. */
export interface Clearance {
  patience: Patience;
  /** Whether the horizon lets the roster be announced. */
  granted(): boolean;
  /** The number of this start of the server. */
  start(): number;
}

export class Unmasking extends Phase {
  private readonly digest: Buffer;
  private readonly downloads = new Map<number, Download<true>>();
  /** Whole answers by place, in order of arrival. */
  private readonly answers = new Map<number, Uint32Array>();

  constructor(
    setting: Setting,
    private readonly packed: PackedRoster,
    private readonly maskedTotal: Uint32Array,
    private readonly alive: ReadonlySet<number>,
    private readonly clearance?: Clearance,
  ) {
    super(setting, clearance?.patience);
    const { deadlineMs, graceMs } = this.batch.keys;
    this.digest = rosterDigest(packed);
    if (!clearance) this.limitAt = this.host.now() + Math.max(deadlineMs, graceMs);
  }

  override get over(): boolean {
    const { threshold } = this.batch.manifest.fleet;
    if (super.over || this.answers.size + this.awaited.size < threshold) return true;
    return this.answers.size >= threshold && ![...this.awaited.keys()].some((place) => this.alive.has(place));
  }

  /** The roster's sum, or why there is none. It uses the answers up, so call it once, and take nothing afterwards. */
  unmask(): Uint32Array | Failure {
    const { threshold } = this.batch.manifest.fleet;
    const answers = [...this.answers];
    if (answers.length < threshold) {
      const reason = `only ${counted(answers.length, 'relay')} answered the roster, and ${threshold} are needed`;
      return { code: 'too-few-answers', reason: `${reason} (${this.shortfall()})` };
    }
    const basis = answers.slice(0, threshold);
    for (const [place, answer] of answers.slice(threshold)) {
      this.subtractValue(answer, basis, place + 1);
      if (allBelow(bytesOf(answer), 1)) continue;
      const reason = `the relays' answers do not lie on one polynomial, so a relay's keys are wrong or damaged`;
      this.host.notice('error', 'answers-disagree', `Round ${this.round}: ${reason}.`);
      return { code: 'answers-disagree', reason };
    }
    this.subtractValue(this.maskedTotal, basis, 0);
    this.batch.spareVectors.push(...this.answers.values());
    return this.maskedTotal;
  }

  protected question(): Question {
    const { relays, devices } = this.packed;
    const about = { batch: this.batch.keys.batch, round: this.round };
    if (!isHeaded(this.batch.keys)) return { type: 'roster', ...about, relays, devices };
    return { type: 'headedRoster', ...about, start: this.clearance?.start() ?? 0, relays, headings: devices };
  }

  protected override mayAsk(): boolean {
    return this.clearance?.granted() ?? true;
  }

  protected take(place: number, message: Reply): boolean {
    if (message.type !== 'answered' && message.type !== 'answer') return false;
    const download = this.downloads.get(place) ?? new Download<true>(this.batch);
    this.downloads.set(place, download);
    if (message.type === 'answer') {
      if (!download.take(message.chunk, message.symbols)) {
        this.drop(place, 'bad-symbols', 'its answer has the wrong length, or a symbol out of range');
      }
    } else if (this.digest.equals(message.digest)) {
      // A relay answers one roster per round, so this heading vouches for all its chunks.
      download.heading = true;
    } else {
      this.drop(place, 'other-roster', 'it answered another roster');
    }
    if (download.vector && this.awaited.delete(place)) {
      this.answers.set(place, download.vector);
      if (this.answers.size === this.batch.manifest.fleet.threshold) {
        this.limitAt = Math.min(this.limitAt, this.host.now() + CROSS_CHECK_WAIT_MS);
      }
    }
    this.acknowledge(place, 'answerProgress', download.next);
    return true;
  }

  /** A relay that could not give a sum may still have a sound share, so those refusals are not final. */
  protected heeds(code: number): boolean {
    const verdict = verdictOf(code);
    return verdict !== 'late' && verdict !== 'unusable-pad' && verdict !== 'not-open';
  }

  /** Subtracts the polynomial through `basis` at `point`. The relay at place u holds the point u + 1. */
  private subtractValue(target: Uint32Array, basis: [number, Uint32Array][], point: number): void {
    const { prime } = this.batch.keys;
    const points = basis.map(([place]) => place + 1);
    const weights = interpolationWeights(points, point, prime).map((weight) => subMod(0, weight, prime));
    basis.forEach(([, answer], index) => combineInto(target, answer, weights.subarray(index, index + 1), prime));
  }
}
