import type { Reading } from '../../protocol/channels/index.js';
import type { Message, MessageOf } from '../../protocol/wire/messages.js';
import { rosterDigest } from '../../protocol/wire/roster.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import type { NodeId } from '../conditions.js';

export interface RelayEvidence {
  sealed?: Uint8Array;
  digest?: Uint8Array;
  /** By chunk. */
  sum: Uint8Array[];
  answer: Uint8Array[];
  /** The devices that were told so. */
  accepted: Set<string>;
  late: Set<string>;
}

/** What was read and sent in one round. Of each message it keeps the first version. */
export class RoundEvidence {
  /** A device's last sample. An earlier one can only have been lost in a crash, before it was masked for good. */
  readonly readings = new Map<string, Reading>();
  /** Masked symbols by device and chunk. */
  readonly reports = new Map<string, Uint8Array[]>();
  /** Every roster that was put to a relay, by anyone, under its digest in hex. */
  readonly rosters = new Map<string, MessageOf<'roster'>>();
  /** Devices whose firmware spoils this round's report, that a relay refused, that heard `late`, and that are in a sum. */
  readonly faulty = new Set<string>();
  readonly refused = new Set<string>();
  readonly takenBack = new Set<string>();
  readonly counted = new Set<string>();
  /** The batch that the server last named for this round. */
  batch?: string;
  publishedAt?: number;
  private readonly relays = new Map<string, RelayEvidence>();

  relay(name: string): RelayEvidence {
    let relay = this.relays.get(name);
    if (!relay) this.relays.set(name, (relay = { sum: [], answer: [], accepted: new Set(), late: new Set() }));
    return relay;
  }

  wasAccepted(device: string): boolean {
    return [...this.relays.values()].some(({ accepted }) => accepted.has(device));
  }

  addRoster(roster: MessageOf<'roster'>): void {
    this.rosters.set(rosterDigest(roster).toString('hex'), roster);
  }

  add({ role, name }: NodeId, message: Message, to?: string): void {
    if (role === 'server' && (message.type === 'open' || message.type === 'roster')) this.batch = message.batch;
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
      case 'sealed':
        this.relay(name).sealed ??= message.devices;
        break;
      case 'answered':
        this.relay(name).digest ??= message.digest;
        break;
      case 'sum':
      case 'answer':
        this.relay(name)[message.type][message.chunk] ??= message.symbols;
        break;
      case 'roster':
        this.addRoster(message);
    }
  }

  private chunksOf(device: string): Uint8Array[] {
    const chunks = this.reports.get(device) ?? [];
    this.reports.set(device, chunks);
    return chunks;
  }
}
