// A whole reading that waits for a round, and what it shares with merged messages on the way into a report.
import { REFILL_ADVICE } from '../platform/keys/runway.js';
import type { Host } from '../platform/node/driver.js';
import type { DeviceKeys } from '../protocol/batch/node-keys.js';
import { ReadingError, type Reading } from '../protocol/channels/index.js';
import { encodeReading, type Layout } from '../protocol/channels/layout.js';
import type { SensorMessage, StoredAmounts } from './readings/readings.js';
import { skipped, type Receipt, type Settled } from './receipt.js';

export interface Submission {
  /** How long the reading may wait for a round. By default one period and one deadline. */
  maxAgeMs?: number;
  /** Use the reading in this round or not at all. */
  round?: number;
  /** Have the receipt say when the next round opens. */
  askNext?: boolean;
  settled: Settled;
}

/** What goes into a report, and who waits to hear of it. */
export interface Contribution extends Pick<Submission, 'settled' | 'askNext'> {
  input: Uint32Array;
  /** The accounts with this report taken out. */
  amounts?: StoredAmounts;
}

interface Waiting extends Submission {
  reading: SensorMessage;
  /** The reading as symbols of `keys`. */
  input: Uint32Array;
  keys: DeviceKeys;
  madeAt: number;
  staleAt: number;
}

/** How long a value waits for a round unless told otherwise. */
export function freshMs({ periodMs, deadlineMs }: DeviceKeys): number {
  return (periodMs ?? Infinity) + deadlineMs;
}

export function noRound(roundsLeft: number): Receipt {
  return roundsLeft === 0
    ? skipped('keys-exhausted', `no pads are left. ${REFILL_ADVICE}`)
    : skipped('no-round', 'no round opened in time');
}

const withoutSources = new WeakMap<Layout, Layout>();

export function encode(
  { layout }: DeviceKeys,
  reading: SensorMessage,
  spare?: Uint32Array,
): Uint32Array | ReadingError {
  try {
    if (typeof reading !== 'function') return encodeReading(layout, reading, spare);
    const byName: Reading = Object.fromEntries(layout.channels.map((channel) => [channel.name, reading(channel)]));
    let plain = withoutSources.get(layout);
    if (!plain) {
      plain = { ...layout, channels: layout.channels.map((channel) => ({ ...channel, source: undefined })) };
      withoutSources.set(layout, plain);
    }
    return encodeReading(plain, byName, spare);
  } catch (error) {
    if (error instanceof ReadingError) return error;
    throw error;
  }
}

export function unfit(host: Host, error: ReadingError): Receipt {
  host.notice('warn', 'bad-reading', `Reading not used. ${error.message}`);
  return skipped('bad-reading', error.message);
}

/** The place for the one reading that waits. */
export class Offer {
  private waiting?: Waiting;
  /** Each reading is encoded into the same array. */
  private symbols?: Uint32Array;

  constructor(private readonly host: Host) {}

  get staleAt(): number {
    return this.waiting?.staleAt ?? Infinity;
  }

  get asksNext(): boolean {
    return this.waiting?.askNext ?? false;
  }

  /** Returns whether the reading fits any of the batches that the next round may be in. The round decides among them. */
  make(reading: SensorMessage, submission: Submission, likely: DeviceKeys[]): boolean {
    this.withdraw(skipped('replaced', 'a newer reading replaced it'));
    const madeAt = this.host.now();
    const staleAt = madeAt + (submission.maxAgeMs ?? Math.max(...likely.map(freshMs)));
    for (const keys of likely) {
      const input = encode(keys, reading, this.symbols);
      if (input instanceof ReadingError) {
        if (keys === likely.at(-1)) submission.settled(unfit(this.host, input));
        continue;
      }
      this.symbols = input;
      // Field by field, as a spread here costs more than masking does.
      const { settled, askNext, maxAgeMs } = submission;
      this.waiting = { settled, askNext, maxAgeMs, reading, input, keys, madeAt, staleAt };
      return true;
    }
    return false;
  }

  /** Empties the place. A reading that this round's batch cannot use gets its receipt here. */
  take(keys: DeviceKeys): Contribution | undefined {
    const { waiting } = this;
    if (!waiting) return undefined;
    if (waiting.maxAgeMs === undefined && this.host.now() >= waiting.madeAt + freshMs(keys)) {
      return void this.withdraw(noRound(Infinity));
    }
    const input = waiting.keys === keys ? waiting.input : encode(keys, waiting.reading, this.symbols);
    if (input instanceof ReadingError) return void this.withdraw(unfit(this.host, input));
    this.waiting = undefined;
    return { input, settled: waiting.settled, askNext: waiting.askNext };
  }

  withdraw(receipt: Receipt): void {
    const { waiting } = this;
    this.waiting = undefined;
    waiting?.settled(receipt);
  }
}
