// The first half of a round: the server announces it, and adds up the relays' sums.
import { verifyHeading, wrappedSetBytes } from '../../protocol/batch/relay-secrets.js';
import { countDevices, isHeaded, plainHeading, type Heading, type Headings } from '../../protocol/wire/heading.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { setSize, unpackSet } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { addInto } from '../../scheme/kernels/kernels.js';
import { counted } from '../../protocol/text/wording.js';
import { Download } from './download.js';
import { whoIsMissing, type Failure } from './outcome.js';
import type { Patience } from './patience.js';
import { Phase, type Question, type Reply, type Setting } from './phase.js';

/** What an aligned round's collection has beyond the others. */
export interface Alignment {
  slot: number;
  patience: Patience;
  /** The beat that opens this round, while it takes reports. */
  beat(): MessageOf<'beat'> | undefined;
}

export class Collection extends Phase {
  /** Of the relays whose sums are in `total`. */
  readonly headings: Headings = new Map();
  /** ΣY over those relays. */
  readonly total: Uint32Array;
  /** The relays known to have this round on disk. */
  readonly alive = new Set<number>();
  private readonly downloads = new Map<number, Download<Heading>>();
  private readonly deadlineAt: number;
  private readonly slot: number;
  /** How many relays have nothing for this slot. */
  private strangers = 0;

  constructor(
    setting: Setting,
    private readonly alignment?: Alignment,
  ) {
    super(setting, alignment?.patience);
    const { keys } = this.batch;
    this.slot = alignment?.slot ?? 0;
    this.deadlineAt = this.host.now() + keys.deadlineMs;
    if (!alignment) this.limitAt = this.deadlineAt + keys.graceMs;
    this.total = new Uint32Array(keys.symbols);
  }

  /** Whether no relay opened this slot, as far as the server can tell. */
  get isGap(): boolean {
    return this.hasQuorum && this.strangers === this.heard;
  }

  /** Why the round cannot go on with what has come, if it cannot. */
  obstacle(): Failure | undefined {
    const { fleet, layout } = this.batch.manifest;
    const { recovery, threshold, minDevices, relays } = fleet;
    const reported = countDevices(this.headings);
    const shortfall = this.shortfall();
    const detail = shortfall === '' ? '' : ` (${shortfall})`;
    if (!recovery) {
      if (reported === layout.devices) return undefined;
      const missing = whoIsMissing(fleet, this.headings);
      const reason = `without recovery every device must report; missing: ${missing}${detail}`;
      return { code: 'too-few-devices', reason };
    }
    // Invariant 2: without a horizon, a roster is announced only once k relays have the round on disk.
    const present = this.alignment ? this.heard : this.alive.size;
    if (present < threshold) {
      const reason = `only ${present} of ${relays.length} relays took part, and ${threshold} are needed${detail}`;
      return { code: 'too-few-relays', reason };
    }
    if (reported >= minDevices) return undefined;
    const reason = `only ${counted(reported, 'device')} reported, and minDevices is ${minDevices}${detail}`;
    return { code: 'too-few-devices', reason };
  }

  protected question(): Question {
    const about = { batch: this.batch.keys.batch, round: this.round };
    if (this.alignment) return this.alignment.beat() ?? { type: 'fetch', ...about };
    return { type: 'open', ...about, remainingMs: Math.max(0, Math.floor(this.deadlineAt - this.host.now())) };
  }

  protected take(place: number, message: Reply): boolean {
    const { type } = message;
    if (type !== 'opened' && type !== 'sum' && type !== 'sealed' && type !== 'heading') return false;
    if (type === (isHeaded(this.batch.keys) ? 'sealed' : 'heading')) return false;
    this.alive.add(place);
    if (message.type === 'opened') return true;
    const download = this.downloads.get(place) ?? new Download<Heading>(this.batch);
    this.downloads.set(place, download);
    // Invariant 9: readings that were taken at another time do not belong in this sum.
    if (message.type === 'heading' && message.slot !== this.slot) {
      this.strangers++;
      this.drop(place, 'other-slot', 'it took its reports for another slot');
    } else if (message.type !== 'sum') {
      download.heading ??= this.headingIn(message, place);
      if (!download.heading) this.drop(place, 'bad-heading', 'its set has the wrong length, or a wrong signature');
    } else if (!download.take(message.chunk, message.symbols)) {
      this.drop(place, 'bad-symbols', 'its sum has the wrong length, or a symbol out of range');
    }
    if (this.awaited.has(place)) this.addIfWhole(place, download);
    this.acknowledge(place, 'sumProgress', download.next);
    return true;
  }

  protected heeds(): boolean {
    return true;
  }

  protected override takeRefusal(place: number, code: number): boolean {
    const verdict = verdictOf(code);
    if (this.alignment && (verdict === 'not-open' || verdict === 'expired')) this.strangers++;
    return super.takeRefusal(place, code);
  }

  /** Undefined for a heading that relays would refuse, which must not spoil the roster for the others. */
  private headingIn(message: MessageOf<'sealed' | 'heading'>, place: number): Heading | undefined {
    const { keys, attendance } = this.batch;
    const size = this.clusterSize(place);
    if (message.type === 'sealed') {
      const set = unpackSet(message.devices, size);
      return set ? plainHeading(set) : undefined;
    }
    const { round, count, set, signature } = message;
    const plain = attendance === 'named' ? unpackSet(set, size) : null;
    const fits = plain ? count === setSize(plain) : attendance === 'private' && count <= size;
    if (!fits || set.length !== wrappedSetBytes(size, attendance)) return undefined;
    if (keys.recovery && !verifyHeading(keys, { round, place, set }, signature)) return undefined;
    return { count, set: Buffer.from(set), signature: Buffer.from(signature) };
  }

  private addIfWhole(place: number, { heading, vector }: Download<Heading>): void {
    const { keys, spareVectors } = this.batch;
    if (!heading) return;
    if (vector) {
      addInto(this.total, vector, keys.prime);
      spareVectors.push(vector);
    } else if (keys.recovery || heading.count === this.clusterSize(place)) {
      // Without recovery, a relay that misses a device sends its heading and no sum. Every other sum is still to come.
      return;
    }
    this.headings.set(place, heading);
    this.awaited.delete(place);
    this.downloads.delete(place);
  }

  private clusterSize(place: number): number {
    return this.batch.clusterSizes[place] ?? 0;
  }
}
