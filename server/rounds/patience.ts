// How long an aligned round waits for relays: for `backlog` while fewer than k are there, then `grace` for the rest.
import type { Host } from '../../platform/node/driver.js';
import type { ServerKeys } from '../../protocol/batch/node-keys.js';
import { reconnectMs, uplinkRetryMs } from '../../protocol/wire/upload.js';
import type { ServerBatch } from './batches.js';

/** After an outage, a link may first have to sit out a connection attempt that began during it. */
const STUCK_ATTEMPT_MS = 10_000;
/** A k-th reply ends an outage if it is later than this and than two retries, and its relay was silent as long. */
const OUTAGE_MS = 2000;
const MAX_ASK_INTERVAL_MS = 3_600_000;

/** How long a relay may be silent before a round goes on without it. A link that was cut for `grace` is back by then. */
export function silenceMs(keys: ServerKeys): number {
  return keys.graceMs + reconnectMs(keys);
}

/**
 * When to repeat a question. After `eagerUntil` the waits double, so that a long outage costs few messages. They never
 * end: a link can lose messages without breaking, and after a batch's last slot nothing else would stir the relays.
 */
export function nextAskAt(keys: ServerKeys, askedAt: number, eagerUntil: number): number {
  return askedAt + Math.max(uplinkRetryMs(keys), Math.min(MAX_ASK_INTERVAL_MS, askedAt - eagerUntil));
}

/** What all rounds know of the relays' comings and goings, so that one which stays away costs its wait once. */
export class Contact {
  /** When k relays were last there again, after the start or an outage. */
  returnedAt = -Infinity;
  readonly heardAt = new Map<string, number>();
  /** When each relay was first heard after its last silence. */
  readonly backAt = new Map<string, number>();

  /** Until when the others may still be on their way back. */
  stragglersUntil(keys: ServerKeys): number {
    return this.returnedAt + Math.max(keys.graceMs, STUCK_ATTEMPT_MS) + reconnectMs(keys);
  }

  /** The latest time since which k of the batch's relays have been heard. */
  quorumAt({ relays, manifest }: ServerBatch): number {
    const times = relays.flatMap((relay) => this.heardAt.get(relay) ?? []).sort((a, b) => b - a);
    return times[manifest.fleet.threshold - 1] ?? -Infinity;
  }
}

/** The waiting of one phase of one aligned round. */
export class Patience {
  /** Then the phase repeats its question ever more slowly, until a relay that it waits for shows a sign of life. */
  asksUntil = Infinity;
  /** When replies were first to be expected. */
  private readonly expectedAt: number;

  /** `isVoid` tells that a takeover has replaced the round's batch or its relays, which may never come back. */
  constructor(
    private readonly host: Host,
    private readonly batch: ServerBatch,
    private readonly contact: Contact,
    private readonly deadlineAt: number,
    private readonly isVoid: () => boolean,
  ) {
    this.expectedAt = Math.max(host.now(), deadlineAt);
  }

  renew(): void {
    const { keys } = this.batch;
    this.asksUntil = Math.max(this.host.now(), this.deadlineAt) + keys.deadlineMs + silenceMs(keys);
  }

  heard(relay: string, completesQuorum: boolean): void {
    const now = this.host.now();
    const { contact } = this;
    const outageMs = Math.max(OUTAGE_MS, 2 * uplinkRetryMs(this.batch.keys));
    if (now - (contact.heardAt.get(relay) ?? -Infinity) > outageMs) contact.backAt.set(relay, now);
    contact.heardAt.set(relay, now);
    if (completesQuorum && now > this.expectedAt + outageMs) {
      contact.returnedAt = Math.max(contact.returnedAt, contact.backAt.get(relay) ?? now);
    }
    this.renew();
  }

  /** When to give up. Until that time has come it may be too early, so ask again then. */
  endsAt(hasQuorum: boolean, awaited: Iterable<string>): number {
    const { batch, contact, deadlineAt } = this;
    const { keys } = batch;
    const now = this.host.now();
    let endsAt = Math.max(deadlineAt + silenceMs(keys), contact.stragglersUntil(keys));
    if (now < endsAt) return endsAt;
    // An old round is not given up unasked while the relays are answering others.
    const lastChance = this.expectedAt + keys.deadlineMs;
    const until = (heardAt = -Infinity): number => Math.min(heardAt, lastChance) + silenceMs(keys);
    if (hasQuorum) {
      for (const relay of awaited) endsAt = Math.max(endsAt, until(contact.heardAt.get(relay)));
      return endsAt;
    }
    endsAt = Math.max(endsAt, until(contact.quorumAt(batch)));
    return now < endsAt || this.isVoid() ? endsAt : Math.max(endsAt, deadlineAt + keys.backlogMs);
  }
}
