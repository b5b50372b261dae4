// What a relay's broker shows of why a device sends nothing: whether it is connected, or was turned away.
import type { Admission } from '../platform/mqtt/broker.js';
import { linkIdentity } from '../protocol/wire/names.js';
import type { LinkSign } from './health.js';

/** A device that is turned away tries again well within this time. */
const REFUSAL_MS = 120_000;

/** A link identity without its batch. */
function holderOf(identity: string): string {
  return identity.slice(0, identity.lastIndexOf('@'));
}

export class DeviceLinks {
  private readonly connected = new Set<string>();
  /** By holder. Anyone can name an identity in a handshake, so this only ever changes a label. */
  private readonly refusals = new Map<string, { sign: LinkSign; at: number }>();
  private holders = new Set<string>();

  constructor(
    private readonly now: () => number,
    private readonly isConnected: (name: string) => boolean,
  ) {}

  /** Only the devices that hold these identities are followed, so strangers cost no memory. */
  admit(identities: Iterable<string>): void {
    this.holders = new Set(Array.from(identities, holderOf));
  }

  subscribed({ identity, fetchOnly }: Admission): void {
    if (fetchOnly) return;
    this.connected.add(identity);
    this.refusals.delete(holderOf(identity));
  }

  gone(identity: string): void {
    this.connected.delete(identity);
  }

  /** `known` says that the identity is admitted, and so the key was wrong. */
  turnedAway(identity: string, known: boolean): void {
    const holder = holderOf(identity);
    if (this.holders.has(holder))
      this.refusals.set(holder, { sign: known ? 'refused' : 'wrong-batch', at: this.now() });
  }

  signOf(name: string, batch: string): LinkSign {
    const identity = linkIdentity('device', name, batch);
    if (this.isConnected(name)) return this.connected.has(identity) ? 'no-reading' : 'other-key';
    const refusal = this.refusals.get(holderOf(identity));
    return refusal && this.now() - refusal.at < REFUSAL_MS ? refusal.sign : 'not-connected';
  }
}
