// A device's merged messages between rounds: the batches that they are kept for, their amounts on disk, their receipt.
import type { Keyring } from '../platform/keys/keyring.js';
import type { Host } from '../platform/node/driver.js';
import type { DeviceKeys } from '../protocol/batch/node-keys.js';
import { ReadingError, type ChannelSpec, type Reading } from '../protocol/channels/index.js';
import { valueAt } from '../protocol/channels/reading.js';
import { quote } from '../protocol/text/wording.js';
import type { DeviceLedger } from './ledger.js';
import { encode, freshMs, unfit, type Contribution } from './offer.js';
import {
  isAmount,
  Readings,
  type ReadingsNotice,
  type ReadingsOptions,
  type SensorMessage,
  type Terms,
} from './readings/readings.js';
import { skipped, type Receipt, type Settled } from './receipt.js';

export interface FeedOptions extends Pick<ReadingsOptions, 'originOf'> {
  /** How long a value may wait for a round. By default one period and one deadline. */
  maxAgeMs?: number;
  /** Have receipts say when the next round opens. */
  askNext?: boolean;
  /** Messages are expected from the start, so a sensor that never sends one counts as quiet. */
  listening?: boolean;
}

export interface FeedPorts {
  /** Merged messages gave these values, by channel name, and they are about to be masked. */
  took?(round: number, values: Reading): void;
  /** What became of merged messages. */
  reported?(receipt: Receipt): void;
}

/** All the messages that go into one report share one ticket. */
export interface Ticket {
  receipt?: Receipt;
  settled?: Settled;
}

/** A meter that has a topic for each channel sends them within this time. */
const BURST_MS = 250;
const WRITE_EVERY_MS = 100;
/** A power cut loses a sum's unsynced amounts. A counter gives its rise again, so it need not wear the disk. */
const SYNC_WITHIN_MS = { sum: 5000, counter: 60_000 };
const MAX_NAMED_CHANNELS = 5;
const ROUTINE: ReadingsNotice[] = ['counter-reset', 'sensor-back'];

function noValueFor(channels: ChannelSpec[]): string {
  const names = channels.slice(0, MAX_NAMED_CHANNELS).map(({ name }) => quote(name));
  return `no value has come for ${names.join(', ')}. Check the channel's source, or give it optional: true or a hold`;
}

export class Feed {
  /** The ticket of the messages that are in no report yet. */
  private ticket?: Ticket;
  private ticketHasAmounts = false;
  staleAt = Infinity;
  private heardAt = -Infinity;
  /** Later messages do not prolong it, so a fast sensor that lacks a channel holds up no round. */
  private burst?: { round: number; endsAt: number };
  private ended = false;
  private writeAt = Infinity;
  private writtenAt = -Infinity;
  /** The last round that was sat out with only some of its channels. */
  private partial?: { round: number; lacking: ChannelSpec[] };
  private toldPartial = false;
  private terms = new Map<DeviceKeys, Terms>();
  private merged?: Readings;

  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'device'>,
    private readonly ledger: DeviceLedger,
    private readonly ports: FeedPorts,
    private readonly options: FeedOptions,
  ) {}

  get asksNext(): boolean {
    return this.ticket !== undefined && this.options.askNext === true;
  }

  /** The round whose report holds amounts that its verdict may give back. */
  get unsettledRound(): number | undefined {
    return this.ledger.history.amountsRecord && this.readings.unsettledRound;
  }

  get sensorQuiet(): boolean {
    return this.merged?.sensorQuiet ?? false;
  }

  get wakeAt(): number {
    return Math.min(this.staleAt, this.writeAt);
  }

  /** `likely` are the batches that the next round may be in. */
  add(message: SensorMessage, likely: DeviceKeys[]): Ticket {
    const now = this.host.now();
    const { taken, refused } = this.readings.add(message, now);
    if (taken.length === 0) {
      const [reason] = refused;
      const none = "the message has no value for any of the fleet's channels";
      return { receipt: reason === undefined ? skipped('no-channel', none) : skipped('bad-reading', reason) };
    }
    this.heardAt = now;
    this.staleAt = now + (this.options.maxAgeMs ?? Math.max(...likely.map(freshMs)));
    if (taken.some(isAmount)) {
      this.ticketHasAmounts = true;
      this.writeAt = this.writtenAt + WRITE_EVERY_MS;
      this.tick();
    }
    return (this.ticket ??= {});
  }

  /** No more messages will come. */
  end(likely: DeviceKeys[]): void {
    this.ended = true;
    const incomplete = this.incomplete(likely);
    if (incomplete) this.withdraw(incomplete);
  }

  /** The receipt for messages that, even while they were fresh, made a report in none of these batches. */
  incomplete(likely: DeviceKeys[]): Receipt | undefined {
    const lacking = this.ticket ? likely.map((keys) => this.required(keys, this.heardAt)) : [];
    const [first] = lacking;
    return first && lacking.every(({ length }) => length > 0) ? skipped('incomplete', noValueFor(first)) : undefined;
  }

  /** When this round's values should be taken, as things stand: Infinity if they make no report. */
  readyAt(round: number, keys: DeviceKeys): number {
    if (this.heardAt === -Infinity && !this.options.listening) return Infinity;
    const { ready, lacking } = this.readings.outlook(round, this.host.now(), this.terms.get(keys));
    if (ready) {
      if (this.burst?.round !== round) this.burst = { round, endsAt: this.heardAt + BURST_MS };
      return lacking.length > 0 && !this.ended ? this.burst.endsAt : -Infinity;
    }
    const { partial } = this;
    if (partial && partial.round !== round && !this.toldPartial) {
      this.toldPartial = true;
      this.host.notice('warn', 'incomplete', `Sitting out rounds: ${noValueFor(partial.lacking)}.`);
    }
    const required = this.required(keys, this.host.now());
    this.partial = this.ticket && required.length > 0 ? { round, lacking: required } : undefined;
    return Infinity;
  }

  /** The caller stores the report together with its `amounts`, or settles the round as unused. */
  take(round: number, keys: DeviceKeys): Contribution | undefined {
    const values = this.readings.take(round, this.host.now(), this.terms.get(keys));
    if (!values) return undefined;
    this.partial = undefined;
    this.toldPartial = false;
    const settled = this.detach();
    const input = encode(keys, ({ name }) => valueAt(values, [name]));
    if (input instanceof ReadingError) {
      this.settle(round, 'unused');
      return void settled(unfit(this.host, input));
    }
    this.ports.took?.(round, values);
    return { input, settled, askNext: this.options.askNext, amounts: this.readings.stored };
  }

  /** Writes at once, so that the journal has an amount back before it forgets the report that held it. */
  settle(round: number, outcome: 'counted' | 'unused'): void {
    if ((this.merged?.unsettledRound ?? this.unsettledRound) !== round) return;
    this.readings.settle(round, outcome);
    this.write();
  }

  /** Gives the messages that wait their receipt. Their amounts stay. */
  withdraw(receipt: Receipt): void {
    if (!this.ticket) return;
    const kept = this.ticketHasAmounts ? ' (its amounts are kept for the next report)' : '';
    this.detach()({ ...receipt, reason: `${receipt.reason}${kept}` });
  }

  tick(): void {
    if (this.host.now() >= this.writeAt) this.write();
  }

  close(): void {
    if (this.writeAt !== Infinity) this.ledger.storeAmounts(this.readings.stored);
  }

  /** Made on first use, since a device that only reports whole readings has no need of it. */
  private get readings(): Readings {
    const { batches } = this.keyring;
    const same = batches.length === this.terms.size && batches.every(({ keys }) => this.terms.has(keys));
    if (this.merged && same) return this.merged;
    const termsOf = (keys: DeviceKeys): Terms => ({
      channels: keys.layout.channels,
      periodMs: keys.periodMs,
      freshMs: this.options.maxAgeMs ?? freshMs(keys),
    });
    this.terms = new Map(batches.map(({ keys }) => [keys, termsOf(keys)]));
    this.merged?.follow([...this.terms.values()]);
    return (this.merged ??= new Readings([...this.terms.values()], {
      stored: this.ledger.history.amounts,
      originOf: this.options.originOf,
      notice: (code, text) => this.host.notice(ROUTINE.includes(code) ? 'info' : 'warn', code, text),
    }));
  }

  /** Messages from here on get another ticket. */
  private detach(): Settled {
    const { ticket = {} } = this;
    this.ticket = undefined;
    this.ticketHasAmounts = false;
    this.staleAt = Infinity;
    return (receipt) => {
      ticket.receipt = receipt;
      this.ports.reported?.(receipt);
      ticket.settled?.(receipt);
    };
  }

  private required(keys: DeviceKeys, at: number): ChannelSpec[] {
    return this.readings.lacking(at, this.terms.get(keys)).filter(({ optional }) => !optional);
  }

  private write(): void {
    this.writeAt = Infinity;
    this.writtenAt = this.host.now();
    const first = this.ledger.history.amountsRecord === undefined;
    if (!this.ledger.storeAmounts(this.readings.stored)) return;
    const urgent = first || this.keyring.newest.layout.channels.some(({ take }) => take === 'sum');
    this.host.whenDurable(() => undefined, SYNC_WITHIN_MS[urgent ? 'sum' : 'counter']);
  }
}
