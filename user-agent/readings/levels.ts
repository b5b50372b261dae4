// `take: latest` and `take: mean`: values that describe a moment, and so go stale. None outlives the process.
import type { ChannelSpec } from '../../protocol/channels/index.js';
import {
  addDecimals,
  formatDecimal,
  multiplyDecimal,
  stepsIn,
  toDecimal,
  type Decimal,
} from '../../protocol/text/decimal.js';
import { ZERO } from './exact.js';

export interface Level {
  /** The value has passed the channel's rules. */
  add(value: unknown, now: number): void;
  /** Undefined if there is nothing to report. */
  value(now: number): unknown;
  /** A report has been made. */
  reported(now: number): void;
}

export class Latest implements Level {
  private newest?: { value: unknown; at: number; reported: boolean };

  constructor(
    private readonly freshMs: number,
    private readonly holdMs = 0,
  ) {}

  add(value: unknown, now: number): void {
    this.newest = { value, at: now, reported: false };
  }

  value(now: number): unknown {
    const { newest } = this;
    if (!newest) return undefined;
    const age = now - newest.at;
    return age < this.holdMs || (!newest.reported && age <= this.freshMs) ? newest.value : undefined;
  }

  reported(): void {
    if (this.newest && this.holdMs > 0) this.newest.reported = true;
    else this.newest = undefined;
  }
}

/** Values from `from` to `to`. The weight is their number, or with `hold` the milliseconds for which they held. */
interface Span {
  from: number;
  to: number;
  total: Decimal;
  weight: bigint;
}

/** Values closer together than this part of a period share a span, so a fast sensor takes no more memory. */
const SPANS_PER_PERIOD = 256;
/** A histogram has no step to round a mean to. */
const FINE_STEP: Decimal = { units: 1n, exponent: -30 };

export class Mean implements Level {
  private spans: Span[] = [];
  /** With `hold`, the newest value. It is in the spans up to `from`. */
  private held?: { value: Decimal; from: number; until: number };
  private reportedAt = -Infinity;
  private readonly step: Decimal;

  constructor(
    private readonly channel: ChannelSpec,
    private readonly periodMs: number,
    private readonly freshMs: number,
  ) {
    this.step = channel.type === 'number' ? toDecimal(channel.step) : FINE_STEP;
  }

  add(raw: unknown, time: number): void {
    const [value, now] = [toDecimal(String(raw).trim()), Math.round(time)];
    const { holdMs } = this.channel;
    this.advance(now);
    if (holdMs) this.held = { value, from: now, until: now + holdMs };
    else this.append({ from: now, to: now, total: value, weight: 1n });
  }

  value(time: number): string | undefined {
    const now = Math.round(time);
    this.advance(now);
    let total = this.spans.reduce((sum, span) => addDecimals(sum, span.total), ZERO);
    let weight = this.spans.reduce((sum, span) => sum + span.weight, 0n);
    if (weight === 0n && this.held && now < this.held.until) [total, weight] = [this.held.value, 1n];
    if (weight === 0n) return undefined;
    return formatDecimal(multiplyDecimal(this.step, stepsIn(total, multiplyDecimal(this.step, weight))));
  }

  reported(time: number): void {
    this.reportedAt = Math.round(time);
    this.advance(this.reportedAt);
    this.spans = [];
  }

  private advance(now: number): void {
    const { held } = this;
    const to = Math.min(now, held?.until ?? now);
    if (held && to > held.from) {
      const weight = BigInt(to - held.from);
      this.append({ from: held.from, to, total: multiplyDecimal(held.value, weight), weight });
      held.from = to;
    }
    // After a missed round the mean is of the last period, and not of all the time since the last report.
    if (now - this.reportedAt <= this.freshMs) return;
    const newest = held ? now : (this.spans.at(-1)?.to ?? now);
    this.dropBefore(Math.min(now - this.periodMs, now - newest <= this.freshMs ? newest : now));
  }

  private append(span: Span): void {
    const last = this.spans.at(-1);
    if (!last || span.to - last.from >= this.periodMs / SPANS_PER_PERIOD) return void this.spans.push(span);
    last.to = span.to;
    last.total = addDecimals(last.total, span.total);
    last.weight += span.weight;
  }

  private dropBefore(start: number): void {
    while (this.spans[0] && this.spans[0].to < start) this.spans.shift();
    const [first] = this.spans;
    if (!first || first.from >= start || first.weight === 0n || !this.channel.holdMs) return;
    const kept = (first.weight * BigInt(Math.floor(first.to - start))) / BigInt(first.to - first.from);
    first.total = { units: (first.total.units * kept) / first.weight, exponent: first.total.exponent };
    first.weight = kept;
    first.from = Math.ceil(start);
  }
}
