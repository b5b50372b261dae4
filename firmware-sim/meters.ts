// A simulated home's meters, for the channels that take amounts: `sum` and `increase`.
import type { ChannelSpec, NumberSpec } from '../protocol/channels/index.js';
import { formatDecimal, multiplyDecimal, toDecimal } from '../protocol/text/decimal.js';

/** A meter resolves a tenth of the channel's step, so that every report leaves something over. */
const TICKS_PER_STEP = 10;
/** A counter starts with the use of about this many full rounds on it. */
const AGE_IN_ROUNDS = 500;

export interface MeterEvents {
  /** Something was used, which the fleet should come to publish. */
  metered(channel: NumberSpec, amount: number): void;
  /** The agent was told of it. */
  shown(channel: NumberSpec, amount: number): void;
  /** No agent can learn of it any more. */
  unseen(channel: NumberSpec, amount: number): void;
}

export function takesAmounts(channel: ChannelSpec): channel is NumberSpec {
  return channel.take === 'sum' || channel.take === 'increase';
}

export class Meter {
  private ticks: number;
  /** Used since the agent last saw the counter. Undefined until it first has, which is only a baseline. */
  private unshown?: number;

  constructor(
    private readonly channel: NumberSpec,
    private readonly events: MeterEvents,
  ) {
    this.ticks = AGE_IN_ROUNDS * this.ticksOf(1);
    if (channel.take === 'sum') this.unshown = 0;
  }

  /** `share` is of the most that one round may hold. */
  use(share: number): void {
    const ticks = this.ticksOf(share);
    this.ticks += ticks;
    if (this.unshown === undefined) return;
    this.unshown += ticks;
    this.events.metered(this.channel, this.amountOf(ticks));
  }

  /** What it publishes to an agent that hears it. */
  show(): string {
    const { channel, unshown = 0 } = this;
    this.unshown = 0;
    this.events.shown(channel, this.amountOf(unshown));
    const { units, exponent } = multiplyDecimal(
      toDecimal(channel.step),
      BigInt(channel.take === 'sum' ? unshown : this.ticks),
    );
    return formatDecimal({ units, exponent: exponent - Math.log10(TICKS_PER_STEP) });
  }

  /** Nobody hears its message. A counter makes up for that with its next. */
  miss(): void {
    if (this.channel.take === 'sum') this.forget();
  }

  reset(): void {
    this.ticks = 0;
    this.forget();
  }

  private forget(): void {
    if (!this.unshown) return;
    this.events.unseen(this.channel, this.amountOf(this.unshown));
    this.unshown = 0;
  }

  private ticksOf(share: number): number {
    return Math.floor((share * TICKS_PER_STEP * Number(this.channel.max)) / Number(this.channel.step));
  }

  private amountOf(ticks: number): number {
    return (ticks * Number(this.channel.step)) / TICKS_PER_STEP;
  }
}
