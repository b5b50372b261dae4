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
import { exceeds, fromStored, magnitude, minus, ZERO } from './exact.js';
import { Silence } from './silence.js';

/** One amount may take this many rounds to report. A larger one is a sensor's error code. */
const MAX_ROUNDS_OF_ONE_AMOUNT = 1000;
/** A device that catches up needs a few full reports. More suggest a wrong unit. */
const FULL_REPORTS_BEFORE_WARNING = 10;

export type AccountEvent = CounterEvent | 'new-origin' | 'quiet' | 'backlog';

export interface StoredAccount {
  owed: string;
  counter?: StoredCounter;
  /** Where the values came from. */
  origin?: string;
}

export class Account {
  /** Exact, so what rounding leaves over stays here for the next report. */
  private owed: Decimal;
  private counter?: Counter;
  private used: boolean;
  private origin?: string;
  private fullReports = 0;
  private readonly silence = new Silence();

  constructor(
    /** Each batch has its own range for the channel. A value is judged by the one with the greatest `max`. */
    public widest: { channel: NumberSpec; periodMs: number | null },
    private readonly tell: (event: AccountEvent) => void,
    stored?: StoredAccount,
  ) {
    this.owed = fromStored(stored?.owed ?? '0');
    this.used = stored !== undefined;
    this.origin = stored?.origin;
    if (widest.channel.take === 'increase') this.counter = new Counter(tell, stored?.counter);
  }

  /** Undefined until the channel has had a value. */
  get stored(): StoredAccount | undefined {
    if (!this.used) return undefined;
    return { owed: formatDecimal(this.owed), counter: this.counter?.stored, origin: this.origin };
  }

  /** Throws a `ReadingError` for a value that cannot be right. */
  add(value: Decimal, now: number, origin: string | undefined): void {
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
    if (this.used && origin !== this.origin) {
      // The level may be another meter's, and what is owed may be in a wrong unit.
      this.counter &&= new Counter(this.tell);
      this.writeOff();
      this.tell('new-origin');
    }
    this.origin = origin;
    this.used = true;
    this.silence.broken();
    this.credit(this.counter?.read(value, now, this.limits) ?? value);
  }

  reach(round: number): void {
    if (this.counter) this.credit(this.counter.reach(round, this.limits.max));
  }

  /** For a round in which the sensor gave a value of any channel. Without this, a lost counter would read 0 unnoticed. */
  sensorSpoke(round: number): void {
    if (this.counter && this.used && this.silence.reach(round)) this.tell('quiet');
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
    const full = amount.units !== 0n && exceeds(magnitude(this.owed), magnitude(amount));
    this.fullReports = full ? this.fullReports + 1 : 0;
    if (this.fullReports === FULL_REPORTS_BEFORE_WARNING) this.tell('backlog');
  }

  writeOff(): void {
    this.owed = ZERO;
  }

  private get limits(): CounterLimits {
    return { max: toDecimal(this.widest.channel.max), periodMs: this.widest.periodMs };
  }
}
