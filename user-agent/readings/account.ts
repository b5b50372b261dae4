// `take: sum` and `take: increase`: what a device has measured and not yet reported.
import { gridOf } from '../../protocol/channels/grid.js';
import type { NumberSpec } from '../../protocol/channels/index.js';
import { refusal } from '../../protocol/channels/reading.js';
import {
  addDecimals,
  formatDecimal,
  multiplyDecimal,
  stepsIn,
  toDecimal,
  type Decimal,
} from '../../protocol/text/decimal.js';
import { grouped } from '../../protocol/text/wording.js';
import { Counter, type CounterEvent, type CounterLimits, type StoredCounter } from './counter.js';
import { exceeds, magnitude, minus, ZERO } from './exact.js';

/** One amount may take this many rounds to report. A larger one is a sensor's error code. */
const MAX_ROUNDS_OF_ONE_AMOUNT = 1000;

export interface StoredAccount {
  owed: string;
  counter?: StoredCounter;
  /** Where the counter's values came from. A level from elsewhere is no baseline. */
  origin?: string;
}

export class Account {
  /** Exact, so what rounding leaves over stays here for the next report. */
  private owed: Decimal;
  private readonly counter?: Counter;
  private used: boolean;

  constructor(
    /** Each batch has its own range for the channel. A value is judged by the one with the greatest `max`. */
    public widest: { channel: NumberSpec; periodMs: number | null },
    private readonly origin: string | undefined,
    tell: (event: CounterEvent) => void,
    stored?: StoredAccount,
  ) {
    this.owed = toDecimal(stored?.owed ?? 0);
    this.used = stored !== undefined;
    if (widest.channel.take === 'increase') {
      this.counter = new Counter(tell, stored?.origin === origin ? stored?.counter : undefined);
    }
  }

  /** Undefined until the channel has had a value. */
  get stored(): StoredAccount | undefined {
    if (!this.used) return undefined;
    return { owed: formatDecimal(this.owed), counter: this.counter?.stored, origin: this.origin };
  }

  /** Throws a `ReadingError` for a value that cannot be right. */
  add(value: Decimal, now: number): void {
    const { channel } = this.widest;
    const negative = value.units < 0n;
    if (this.counter) {
      if (negative) throw refusal(channel, 'is a counter, and has a value below zero. Check the sensor.');
    } else {
      const bound = magnitude(toDecimal(negative ? channel.min : channel.max));
      if (exceeds(magnitude(value), multiplyDecimal(bound, BigInt(MAX_ROUNDS_OF_ONE_AMOUNT)))) {
        throw refusal(
          channel,
          `has an amount that ${grouped(MAX_ROUNDS_OF_ONE_AMOUNT)} rounds of ${channel.min} to ${channel.max} cannot hold. Check the sensor, or widen the range.`,
        );
      }
    }
    this.used = true;
    this.credit(this.counter?.read(value, now, this.limits) ?? value);
  }

  reach(round: number): void {
    if (this.counter) this.credit(this.counter.reach(round, this.limits.max));
  }

  /** As much of what is owed as one report holds. Undefined if the channel has nothing to say, not even zero. */
  due(channel: NumberSpec): Decimal | undefined {
    if (!this.used) return this.counter || channel.optional ? undefined : ZERO;
    const { step, lowest, levels } = gridOf(channel);
    const steps = stepsIn(this.owed, step);
    return multiplyDecimal(step, steps < lowest ? lowest : steps > lowest + levels ? lowest + levels : steps);
  }

  credit(amount: Decimal): void {
    this.owed = addDecimals(this.owed, amount);
  }

  debit(amount: Decimal): void {
    this.owed = minus(this.owed, amount);
  }

  writeOff(): void {
    this.owed = ZERO;
  }

  private get limits(): CounterLimits {
    return { max: toDecimal(this.widest.channel.max), periodMs: this.widest.periodMs };
  }
}
