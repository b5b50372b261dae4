// Turns the values of a cumulative counter into rises, through jitter, stray values, resets and restarts.
import { addDecimals, formatDecimal, multiplyDecimal, type Decimal } from '../../protocol/text/decimal.js';
import { exceeds, fromStored, minus, ZERO } from './exact.js';

/** What a counter must remember across a restart. Numbers are exact decimals. */
export interface StoredCounter {
  level?: string;
  fallen?: boolean;
  beforeJump?: string;
  doubtful?: string;
  round?: number;
}

export interface CounterLimits {
  /** The most that the counter can rise in one round. */
  max: Decimal;
  periodMs: number | null;
}

export type CounterEvent = 'reset' | 'new-baseline' | 'behind';

/** A fall of under a tenth. */
function isJitter(level: Decimal, value: Decimal): boolean {
  return exceeds(level, multiplyDecimal(minus(level, value), 10n));
}

export class Counter {
  /** Everything up to here has been counted or written off. */
  private level?: Decimal;
  /** The last value was far below the level: a reset, or a stray. */
  private fallen: boolean;
  /** The level before a rise that was not counted, in case that value was a stray. */
  private beforeJump?: Decimal;
  /** Large rises over an unknown time, as across a restart. The next round's number says how long that was. */
  private doubtful: Decimal;
  /** The latest round by which the level had been seen. */
  private round?: number;
  private seenAt?: number;
  private seenSinceRound = false;
  /** Values in a row that count as jitter, yet lie more than a round's rise below the level. */
  private behind = 0;

  constructor(
    private readonly tell: (event: CounterEvent) => void,
    stored: StoredCounter = {},
  ) {
    if (stored.level !== undefined) this.level = fromStored(stored.level);
    if (stored.beforeJump !== undefined) this.beforeJump = fromStored(stored.beforeJump);
    this.fallen = stored.fallen ?? false;
    this.doubtful = fromStored(stored.doubtful ?? '0');
    this.round = stored.round;
  }

  get stored(): StoredCounter {
    return {
      level: this.level && formatDecimal(this.level),
      fallen: this.fallen || undefined,
      beforeJump: this.beforeJump && formatDecimal(this.beforeJump),
      doubtful: this.doubtful.units === 0n ? undefined : formatDecimal(this.doubtful),
      round: this.round,
    };
  }

  /** The rise that this value, which is not negative, adds to what was counted. */
  read(value: Decimal, now: number, limits: CounterLimits): Decimal {
    this.undoStrayJump(value);
    const level = this.level ?? value;
    if (!exceeds(level, value)) return this.rise(level, value, now, limits);
    if (isJitter(level, value)) {
      this.fallen = false;
      if (exceeds(minus(level, value), limits.max) && ++this.behind === 2) this.tell('behind');
    } else if (this.fallen && value.units !== 0n) {
      this.tell('reset');
      const rise = this.rise(ZERO, value, now, limits);
      this.beforeJump = undefined;
      return rise;
    } else {
      this.fallen = true;
    }
    return ZERO;
  }

  /** The doubtful rise, if the rounds that have passed explain it. */
  reach(round: number, max: Decimal): Decimal {
    const { doubtful } = this;
    const rounds = Math.max(1, round - (this.round ?? round));
    if (this.seenSinceRound || doubtful.units !== 0n) this.round = round;
    this.seenSinceRound = false;
    this.doubtful = ZERO;
    if (exceeds(doubtful, multiplyDecimal(max, BigInt(rounds)))) {
      this.tell('new-baseline');
      return ZERO;
    }
    if (doubtful.units !== 0n) this.beforeJump = undefined;
    return doubtful;
  }

  private rise(from: Decimal, to: Decimal, now: number, { max, periodMs }: CounterLimits): Decimal {
    const rise = minus(to, from);
    const rounds = this.seenAt === undefined || periodMs === null ? null : Math.ceil((now - this.seenAt) / periodMs);
    this.level = to;
    this.fallen = false;
    this.behind = 0;
    this.seenAt = now;
    this.seenSinceRound = true;
    if (!exceeds(rise, multiplyDecimal(max, BigInt(Math.max(1, rounds ?? 1))))) {
      if (rise.units !== 0n) this.beforeJump = undefined;
      return rise;
    }
    this.beforeJump = from;
    if (rounds === null) this.doubtful = addDecimals(this.doubtful, rise);
    else this.tell('new-baseline');
    return ZERO;
  }

  /** Without this, the way back from a stray high value would look like a reset, and count the whole counter again. */
  private undoStrayJump(value: Decimal): void {
    const { level, beforeJump } = this;
    if (!level || !beforeJump) return;
    const isBack = !exceeds(beforeJump, value) || isJitter(beforeJump, value);
    if (!isBack || !exceeds(minus(level, value), minus(value, beforeJump))) return;
    // After a first value of zero, a later zero is the stray one.
    if (value.units === 0n) return;
    const rest = minus(this.doubtful, minus(level, beforeJump));
    this.doubtful = rest.units > 0n ? rest : ZERO;
    this.level = beforeJump;
    this.beforeJump = undefined;
  }
}
