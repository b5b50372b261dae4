// From a sensor's messages to one value a round. This folder has no clock and no disk: time is passed in.
import type { ChannelSpec, NumberSpec, Reading } from '../../protocol/channels/index.js';
import { compileLayout, encodeReading, type Layout } from '../../protocol/channels/layout.js';
import { asNumeric, isMissing, notANumber, ReadingError, valueAt } from '../../protocol/channels/reading.js';
import { formatDecimal, toDecimal } from '../../protocol/text/decimal.js';
import { quote } from '../../protocol/text/wording.js';
import { invariant } from '../../scheme/error.js';
import { Account, type AccountEvent, type StoredAccount } from './account.js';
import { exceeds } from './exact.js';
import { Latest, Mean, type Level } from './levels.js';
import { Silence } from './silence.js';

/** What one batch asks of a device. */
export interface Terms {
  channels: readonly ChannelSpec[];
  periodMs: number | null;
  /** How long a value may wait for a round. */
  freshMs: number;
}

/** A message, or a function that finds each channel's value in one. It may throw a `ReadingError`. */
export type SensorMessage = Reading | ((channel: ChannelSpec) => unknown);

export type ReadingsNotice =
  'bad-reading' | 'counter-reset' | 'counter-behind' | 'new-baseline' | 'backlog' | 'sensor-quiet' | 'sensor-back';

/** Each text follows the channel's name. */
const ACCOUNT_NOTICES: Record<AccountEvent, [ReadingsNotice, string]> = {
  reset: ['counter-reset', 'was reset. Counting on from zero.'],
  'new-baseline': [
    'new-baseline',
    'rose by more than its max a round can explain. That rise is not counted. If it was real, raise max.',
  ],
  behind: [
    'counter-behind',
    'has fallen, but too little for a reset. Nothing is counted until it is back. Check the meter.',
  ],
  quiet: ['sensor-quiet', 'gets no values while other channels do, and so reports 0. Check its source.'],
  'new-origin': ['new-baseline', 'has another topic, source or scale than before. Counting starts afresh.'],
  backlog: [
    'backlog',
    'has more to report than its max lets through, round after round. Check its scale, then raise max.',
  ],
};

/** Plain JSON. Stored together with each report, it keeps an amount from being counted twice. */
export interface StoredAmounts {
  accounts: Record<string, StoredAccount>;
  /** What the last report took from each account, while its verdict could still give that back. */
  sent?: { round: number; amounts: Record<string, string> };
}

export interface ReadingsOptions {
  /** The text never holds a value. */
  notice?: (code: ReadingsNotice, text: string) => void;
  stored?: StoredAmounts;
  /** Names where a channel's latest value came from. When that changes, its account starts afresh. */
  originOf?: (channel: string) => string | undefined;
}

export interface Outlook {
  /** Whether `take` would give a report. */
  ready: boolean;
  /** The channels that have no value, optional ones too. */
  lacking: ChannelSpec[];
}

type Slot = { channel: ChannelSpec; key: string } & ({ level: Level; alone: Layout } | { account: Account });

/** Any prime will do for a layout that only judges values. */
const PRIME = 2 ** 31 - 1;

export function isAmount(channel: ChannelSpec): channel is NumberSpec {
  return channel.take === 'sum' || channel.take === 'increase';
}

/** Merges messages channel by channel, and gives each round the value that the channel's `take` and `hold` ask for. */
export class Readings {
  private slotsOf = new Map<Terms, Slot[]>();
  /** A device cannot know which batch the next round is in, so it keeps values for all. Like channels share a slot. */
  private slots = new Map<string, Slot>();
  private sent: StoredAmounts['sent'];
  private readonly silence = new Silence();
  /** A sensor of events may have nothing to say for long, so its sum goes on after a restart without a message. */
  private readonly resumed: boolean;

  constructor(
    terms: readonly Terms[],
    private readonly options: ReadingsOptions = {},
  ) {
    this.sent = options.stored?.sent;
    const accounts = options.stored?.accounts ?? {};
    this.arrange(terms, accounts);
    this.resumed = [...this.slots.values()].some(({ channel, key }) => channel.take === 'sum' && key in accounts);
  }

  /** Undefined while there is nothing to store. */
  get stored(): StoredAmounts | undefined {
    const accounts = [...this.slots.values()].flatMap((slot) => {
      const stored = 'account' in slot && slot.account.stored;
      return stored ? [[slot.key, stored] as const] : [];
    });
    return accounts.length === 0 ? undefined : { accounts: Object.fromEntries(accounts), sent: this.sent };
  }

  /** The round whose report holds amounts that `settle` could give back. */
  get unsettledRound(): number | undefined {
    return this.sent?.round;
  }

  /** For when batches come and go. Channels that stay keep what they have. */
  follow(terms: readonly Terms[]): void {
    this.arrange(terms, {});
  }

  /** Returns the channels that took a value, and for each of the others whose value was bad, why. */
  add(message: SensorMessage, now: number): { taken: ChannelSpec[]; refused: string[] } {
    const taken: ChannelSpec[] = [];
    const refusals = new Map<string, string>();
    for (const slot of this.slots.values()) {
      const { channel } = slot;
      try {
        const raw =
          typeof message === 'function' ? message(channel) : valueAt(message, channel.source ?? [channel.name]);
        if (raw !== undefined && put(slot, raw, now, this.options.originOf)) taken.push(channel);
      } catch (error) {
        if (!(error instanceof ReadingError)) throw error;
        refusals.set(channel.name, error.message);
      }
    }
    for (const { name } of taken) refusals.delete(name);
    for (const reason of refusals.values()) this.options.notice?.('bad-reading', `Value not used. ${reason}`);
    if (taken.length > 0 && this.silence.broken()) this.options.notice?.('sensor-back', 'The sensor is sending again.');
    return { taken, refused: [...refusals.values()] };
  }

  get sensorQuiet(): boolean {
    return this.silence.quiet;
  }

  /** Call it when a round opens, and as often as you like after that. */
  outlook(round: number, now: number, terms?: Terms): Outlook {
    if (this.silence.reach(round)) {
      const text = `The sensor has given no value for ${this.silence.rounds} rounds. Check that it runs, and that its messages hold the fleet's channels.`;
      this.options.notice?.('sensor-quiet', text);
    }
    for (const slot of this.slots.values()) if ('account' in slot) slot.account.reach(round);
    if (this.silence.everBroken && this.silence.rounds === 0) {
      for (const slot of this.slotsIn(terms)) if ('account' in slot) slot.account.sensorSpoke(round);
    }
    const values = this.valuesOf(now, terms);
    const lacking = this.lacking(now, terms);
    // Sitting out would tell the server that an amount was zero. But a counter that has gone quiet is no zero.
    const isNews = ({ channel, value }: (typeof values)[number]): boolean =>
      value !== undefined && !(channel.take === 'increase' && value === '0' && this.silence.quiet);
    return {
      ready:
        (this.resumed || this.silence.everBroken) && lacking.every(({ optional }) => optional) && values.some(isNews),
      lacking,
    };
  }

  lacking(now: number, terms?: Terms): ChannelSpec[] {
    return this.valuesOf(now, terms).flatMap(({ channel, value }) => (value === undefined ? [channel] : []));
  }

  /** The round's values by channel name, or null to sit it out. What it returns counts as reported. */
  take(round: number, now: number, terms?: Terms): Reading | null {
    if (!this.outlook(round, now, terms).ready) return null;
    const values = this.valuesOf(now, terms).filter(({ value }) => value !== undefined);
    const amounts = values.filter(({ channel, value }) => isAmount(channel) && value !== '0');
    const sent = Object.fromEntries(amounts.map(({ key, value }) => [key, String(value)]));
    const inBatch = new Set(values.map(({ key }) => key));
    for (const slot of this.slots.values()) {
      if ('level' in slot) slot.level.reported(now);
      else if (inBatch.has(slot.key)) slot.account.debit(toDecimal(sent[slot.key] ?? 0));
      // A channel of a later batch starts at that batch's first round, and not when its keys were installed.
      else slot.account.writeOff();
    }
    this.sent = amounts.length > 0 ? { round, amounts: sent } : undefined;
    return Object.fromEntries(values.map(({ channel, value }) => [channel.name, value]));
  }

  /** Ends the doubt about a round's amounts. Those that are certainly in no sum go into the next reports. */
  settle(round: number, outcome: 'counted' | 'unused'): void {
    if (this.sent?.round !== round) return;
    const { amounts } = this.sent;
    this.sent = undefined;
    if (outcome === 'counted') return;
    for (const [key, amount] of Object.entries(amounts)) {
      const slot = this.slots.get(key);
      if (slot && 'account' in slot) slot.account.credit(toDecimal(amount));
    }
  }

  private slotsIn(terms?: Terms): Slot[] {
    const slots = terms ? this.slotsOf.get(terms) : this.slotsOf.values().next().value;
    invariant(slots, 'a round is in a batch that the readings follow');
    return slots;
  }

  private valuesOf(now: number, terms?: Terms): { channel: ChannelSpec; key: string; value: unknown }[] {
    return this.slotsIn(terms).map((slot) => {
      const { channel, key } = slot;
      if ('level' in slot) return { channel, key, value: slot.level.value(now) };
      const due = slot.account.due(channel as NumberSpec);
      return { channel, key, value: due && formatDecimal(due) };
    });
  }

  private arrange(all: readonly Terms[], stored: StoredAmounts['accounts']): void {
    const before = this.slots;
    this.slots = new Map();
    const slotFor = (channel: ChannelSpec, terms: Terms): Slot => {
      const key = keyOf(channel, terms);
      const shared = this.slots.get(key);
      const slot = shared ?? before.get(key) ?? this.open(key, channel, terms, stored[key]);
      this.slots.set(key, slot);
      if ('account' in slot && isAmount(channel)) {
        const wider = !shared || !exceeds(toDecimal(slot.account.widest.channel.max), toDecimal(channel.max));
        if (wider) slot.account.widest = { channel, periodMs: terms.periodMs };
      }
      return { ...slot, channel };
    };
    this.slotsOf = new Map(all.map((terms) => [terms, terms.channels.map((channel) => slotFor(channel, terms))]));
  }

  private open(key: string, channel: ChannelSpec, { periodMs, freshMs }: Terms, stored?: StoredAccount): Slot {
    if (isAmount(channel)) {
      const tell = (event: AccountEvent): void => this.tell(channel, event);
      return { channel, key, account: new Account({ channel, periodMs }, tell, stored) };
    }
    const level =
      channel.take === 'mean' ? new Mean(channel, periodMs ?? freshMs, freshMs) : new Latest(freshMs, channel.holdMs);
    return { channel, key, level, alone: compileLayout([{ ...channel, source: ['value'], optional: true }], 1, PRIME) };
  }

  private tell({ name, take }: ChannelSpec, event: AccountEvent): void {
    const [code, text] = ACCOUNT_NOTICES[event];
    this.options.notice?.(code, `The ${take === 'sum' ? 'sum' : 'counter'} of channel ${quote(name)} ${text}`);
  }
}

/** An account goes on through a refill that changes its range or step. Its key is stored, so it must not change. */
function keyOf(channel: ChannelSpec, { periodMs, freshMs }: Terms): string {
  if (isAmount(channel)) return JSON.stringify([channel.name, channel.take, channel.unit, ...(channel.source ?? [])]);
  return JSON.stringify({ ...channel, fields: undefined, periodMs, freshMs });
}

/** False if the sensor says that it has no value. Throws a `ReadingError` for a bad one. */
function put(slot: Slot, raw: unknown, now: number, originOf: ReadingsOptions['originOf']): boolean {
  if ('level' in slot) {
    // The first symbol of an optional channel says whether it has a value.
    if (encodeReading(slot.alone, { value: raw })[0] === 0) return false;
    slot.level.add(raw, now);
    return true;
  }
  if (isMissing(raw)) return false;
  const value = asNumeric(raw);
  if (value === null) throw notANumber(slot.channel);
  slot.account.add(toDecimal(value), now, originOf?.(slot.channel.name));
  return true;
}
