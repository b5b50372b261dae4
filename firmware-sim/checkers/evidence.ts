import type { Reading } from '../../protocol/channels/index.js';
import type { Message, MessageOf } from '../../protocol/wire/messages.js';
import type { PackedRoster } from '../../protocol/wire/heading.js';
import { rosterDigest } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import type { Sending } from './checker.js';

export type RosterMessage = MessageOf<'roster' | 'headedRoster'>;

export function packedRoster(message: RosterMessage): PackedRoster {
  return { relays: message.relays, devices: message.type === 'roster' ? message.devices : message.headings };
}

/** The packed set that a relay says it has sealed. */
export function setIn(message: MessageOf<'sealed' | 'heading'>, { from, batch }: Sending): Uint8Array {
  if (message.type === 'sealed') return message.devices;
  return batch.plainSet(from.name, message.round, message.set) ?? new Uint8Array(0);
}

export interface RelayEvidence {
  /** When it first announced the round. */
  openedAt?: number;
  /** Packed, and in the clear. */
  sealed?: Uint8Array;
  heading?: MessageOf<'heading'>;
  digest?: Uint8Array;
  /** By chunk. */
  sum: Uint8Array[];
  answer: Uint8Array[];
  /** The devices that were told so. */
  accepted: Set<string>;
  late: Set<string>;
}

const NAMING_A_BATCH: Message['type'][] = ['open', 'beat', 'fetch', 'roster', 'headedRoster'];

/** What was read and sent in one round. Of each message it keeps the first version. */
export class RoundEvidence {
  /** A device's last sample. An earlier one can only have been lost in a crash, before it was masked for good. */
  readonly readings = new Map<string, Reading>();
  /** Masked symbols by device and chunk. */
  readonly reports = new Map<string, Uint8Array[]>();
  /** Every roster that was put to a relay, by anyone, under its digest in hex. */
  readonly rosters = new Map<string, RosterMessage>();
  /** Devices whose firmware spoils this round's report, that a relay refused, that heard `late`, and that are in a sum. */
  readonly faulty = new Set<string>();
  readonly refused = new Set<string>();
  readonly takenBack = new Set<string>();
  readonly counted = new Set<string>();
  /** The batch that the server last named for this round. */
  batch?: string;
  publishedAt?: number;
  asleep: string[] = [];
  private readonly relays = new Map<string, RelayEvidence>();

  relay(name: string): RelayEvidence {
    let relay = this.relays.get(name);
    if (!relay) this.relays.set(name, (relay = { sum: [], answer: [], accepted: new Set(), late: new Set() }));
    return relay;
  }

  /** One that reported around its sleep does not count. */
  get sleepers(): number {
    return this.asleep.filter((device) => !this.reports.has(device)).length;
  }

  wasAccepted(device: string): boolean {
    return [...this.relays.values()].some(({ accepted }) => accepted.has(device));
  }

  addRoster(roster: RosterMessage): void {
    this.rosters.set(rosterDigest(packedRoster(roster)).toString('hex'), roster);
  }

  add(message: Message, sending: Sending): void {
    const {
      from: { role, name },
      to,
    } = sending;
    if (role === 'server' && NAMING_A_BATCH.includes(message.type)) this.batch = message.batch;
    switch (message.type) {
      case 'report':
        this.chunksOf(name)[message.chunk] ??= message.symbols;
        break;
      case 'verdict': {
        const verdict = verdictOf(message.verdict);
        if (to !== undefined && (verdict === 'accepted' || verdict === 'late')) this.relay(name)[verdict].add(to);
        else if (to !== undefined) this.refused.add(to);
        break;
      }
      case 'heading':
      case 'sealed':
        if (message.type === 'heading') this.relay(name).heading ??= message;
        this.relay(name).sealed ??= setIn(message, sending);
        break;
      case 'answered':
        this.relay(name).digest ??= message.digest;
        break;
      case 'sum':
      case 'answer':
        this.relay(name)[message.type][message.chunk] ??= message.symbols;
        break;
      case 'roster':
      case 'headedRoster':
        this.addRoster(message);
    }
  }

  private chunksOf(device: string): Uint8Array[] {
    const chunks = this.reports.get(device) ?? [];
    this.reports.set(device, chunks);
    return chunks;
  }
}
