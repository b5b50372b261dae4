import { formatAddress } from '../protocol/address.js';
import { chunkCount } from '../protocol/chunks.js';
import type { Address } from '../protocol/fleet.js';
import { maxMessageBytes } from '../protocol/messages.js';
import { topic, topicOfAllRelays } from '../protocol/names.js';
import type { NodeKeys } from '../protocol/node-keys.js';
import type { Host } from './driver.js';
import type { LinkFault } from './link-fault.js';
import { Link, type LinkEvents, type LinkSettings } from './link.js';

export interface LinkState {
  address: string;
  connected: boolean;
  fault: LinkFault | null;
}

/** A broker on a Pi manages a few hundred handshakes a second. */
const SPREAD_MS_PER_PEER = 5;
const IN_FLIGHT_PER_PEER = 64;

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** For the batches, newest first, that name one address. `fleetSize` is what a server's keys do not say. */
export function linkSettings(batches: NodeKeys[], fleetSize = { relays: 1, devices: 0 }): LinkSettings {
  const newest = batches[0]!;
  const symbols = Math.max(...batches.map((keys) => keys.symbols));
  const members = batches.map((keys) =>
    keys.role === 'relay' ? sum(keys.clusterSizes) + keys.clusterSizes.length : 0,
  );
  const peers =
    newest.role === 'device' ? newest.clusterSize : newest.role === 'relay' ? newest.clusterSizes.length : 1;
  return {
    credentials: batches.map((keys) => keys.parent!),
    listenTo:
      newest.role === 'server' ? topicOfAllRelays(newest.fleet) : topic(newest.fleet, newest.role, newest.name, 'down'),
    maxMessageBytes: maxMessageBytes(symbols, Math.max(fleetSize.devices, ...members)),
    maxInFlight: IN_FLIGHT_PER_PEER * fleetSize.relays,
    // Only a whole chunk earns a PUBACK, and on a slow link that takes a while.
    keepAliveSeconds: chunkCount(symbols) > 1 ? 120 : 30,
    spreadMs: SPREAD_MS_PER_PEER * peers,
    maxBackoffMs: Math.min(30_000, Math.max(500, newest.deadlineMs / 4)),
  };
}

/**
 * A node's links to its parent. There is one, except while overlapping batches name different addresses: a device
 * that moves cannot know when the boundary comes, so it listens to both relays.
 */
export class Uplinks {
  private readonly links = new Map<string, Link>();
  private byBatch = new Map<string, Link>();
  private readonly closing = new Set<Promise<void>>();

  /** `override` replaces the addresses in the keys. */
  constructor(
    private readonly host: Host,
    private readonly parent: string,
    private readonly override: Address | undefined,
    private readonly events: Omit<LinkEvents, 'down'>,
  ) {}

  get states(): LinkState[] {
    return [...this.links].map(([address, { connected, fault }]) => ({ address, connected, fault }));
  }

  get connected(): boolean {
    return this.states.some(({ connected }) => connected);
  }

  /** Opens and closes links to match the installed batches, given oldest first. */
  follow(batches: NodeKeys[], fleetSize?: { relays: number; devices: number }): void {
    const groups = new Map<string, NodeKeys[]>();
    for (const keys of batches.filter(({ parent }) => parent !== null).reverse()) {
      const name = formatAddress(this.override ?? keys.parent!.address);
      groups.set(name, [...(groups.get(name) ?? []), keys]);
    }
    for (const [name, link] of this.links) {
      if (groups.has(name)) continue;
      this.links.delete(name);
      const closed: Promise<void> = link.close().then(() => void this.closing.delete(closed));
      this.closing.add(closed);
    }
    this.byBatch = new Map();
    for (const [name, group] of groups) {
      const settings = linkSettings(group, fleetSize);
      const link = this.links.get(name) ?? this.open(this.override ?? group[0]!.parent!.address, settings);
      link.update(settings);
      this.links.set(name, link);
      for (const { batch } of group) this.byBatch.set(batch, link);
    }
  }

  /** On the link that `batch` names, or on all if it names none. */
  publish(batch: string | undefined, topicName: string, payload: Uint8Array): void {
    const link = batch === undefined ? undefined : this.byBatch.get(batch);
    for (const each of link ? [link] : this.links.values()) each.publish(topicName, payload);
  }

  async close(): Promise<void> {
    this.follow([]);
    await Promise.all(this.closing);
  }

  private open(address: Address, settings: LinkSettings): Link {
    const where = `the ${this.parent} at ${formatAddress(address)}`;
    let told: LinkFault['kind'] | undefined;
    return new Link(address, settings, {
      message: (topicName, payload) => this.events.message(topicName, payload),
      up: () => {
        told = undefined;
        this.host.notice('info', 'link-up', `Connected to ${where}.`);
        this.events.up();
      },
      down: ({ kind, text }) => {
        if (kind === told) return this.host.count('link-down');
        told = kind;
        this.host.notice('warn', 'link-down', `No link to ${where}, still trying: ${text}.`);
      },
    });
  }
}
