// A node's connections to its parent, and which of them may carry what.
import { fetchTopic } from '../../protocol/parcels/documents.js';
import { isParcelMessage, MAX_PARCEL_MESSAGE_BYTES } from '../../protocol/parcels/traffic.js';
import type { Line } from '../parcels/fetcher.js';
import type { ParcelEvents } from '../parcels/courier.js';
import { formatAddress } from '../../protocol/wire/address.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { decodeMessage, MAX_EXTERNAL_PACKET_BYTES, maxMessageBytes } from '../../protocol/wire/messages.js';
import { topic, topicOfAllRelays } from '../../protocol/wire/names.js';
import { reconnectMs } from '../../protocol/wire/upload.js';
import { headingsBytes } from '../../protocol/wire/heading.js';
import { eras, type NodeKeys } from '../../protocol/batch/node-keys.js';
import { invariant } from '../../scheme/error.js';
import type { Host } from '../node/driver.js';
import { refusesKey, type LinkFault } from './link-fault.js';
import { Link, type LinkEvents, type LinkSettings } from './link.js';

export interface LinkState {
  address: string;
  connected: boolean;
  fault: LinkFault | null;
  /** The batches whose keys it uses. */
  batches: string[];
}

/** What is needed of a connection. The simulator has its own kind. */
export type Uplink = Pick<Link, 'address' | 'connected' | 'fault' | 'update' | 'publish' | 'close'>;

export interface UplinkEvents extends Omit<LinkEvents, 'down'> {
  /** Where parcels' messages go. Without it they are messages like any other. */
  parcels?: ParcelEvents;
}

/** A broker on a Pi manages a few hundred handshakes a second. */
const SPREAD_MS_PER_PEER = 5;
const IN_FLIGHT_PER_PEER = 64;

/** For the batches, newest first, that name one address. `senders` share the link: all relays, for a server. */
export function linkSettings(batches: NodeKeys[], senders = 1): LinkSettings {
  const [newest] = batches;
  invariant(newest, 'a link has a batch');
  const symbols = Math.max(...batches.map((keys) => keys.symbols));
  const members = batches.map((keys) =>
    keys.role === 'relay' ? 8 * headingsBytes(keys) + keys.clusterSizes.length : 0,
  );
  const peers =
    newest.role === 'device' ? newest.clusterSize : newest.role === 'relay' ? newest.clusterSizes.length : 1;
  return {
    credentials: batches.flatMap(({ parent }) => parent ?? []),
    listenTo:
      newest.role === 'server' ? topicOfAllRelays(newest.fleet) : topic(newest.fleet, newest.role, newest.name, 'down'),
    // All relays share the server's one link to an external broker, so none may be able to cut it with a large message.
    maxMessageBytes:
      newest.role === 'server' ? MAX_EXTERNAL_PACKET_BYTES : maxMessageBytes(symbols, Math.max(...members)),
    maxInFlight: IN_FLIGHT_PER_PEER * senders,
    // Only a whole chunk earns a PUBACK, and on a slow link that takes a while.
    keepAliveSeconds: chunkCount(symbols) > 1 ? 120 : 30,
    delaysAcks: newest.role === 'device',
    spreadMs: SPREAD_MS_PER_PEER * peers,
    maxBackoffMs: reconnectMs(newest),
  };
}

/**
 * A node's links to its parent. There is one, except while overlapping batches name different addresses (a device that
 * moves cannot know when the boundary comes) or lie on both sides of a takeover. While a parent refuses
 * all of them, one more is made with the fetch key, which carries only parcels.
 */
export class Uplinks {
  private links = new Set<Uplink>();
  private byBatch = new Map<string, Uplink>();
  /** The batches of later eras than a link's own, which it must not carry. */
  private barred = new Map<Uplink, string[]>();
  /** Those under the fetch key, by address. */
  private readonly fetchLinks = new Map<string, Uplink>();
  private readonly lines = new Map<Uplink, Line>();
  private newest?: NodeKeys;
  private readonly closing = new Set<Promise<void>>();

  /** `override` replaces the addresses in the keys. */
  constructor(
    private readonly host: Host,
    private readonly parent: string,
    private readonly override: Address | undefined,
    private readonly events: UplinkEvents,
    private readonly dial = (...parts: ConstructorParameters<typeof Link>): Uplink => new Link(...parts),
  ) {}

  get states(): LinkState[] {
    return [...this.links].map((link) => ({
      address: formatAddress(link.address),
      connected: link.connected,
      fault: link.fault,
      batches: [...this.byBatch.keys()].filter((batch) => this.byBatch.get(batch) === link),
    }));
  }

  get connected(): boolean {
    return [...this.links].some(({ connected }) => connected);
  }

  /** Opens and closes links to match the installed batches, given oldest first. */
  follow(batches: NodeKeys[], senders?: number): void {
    const groups = new Map<string, { address: Address; group: NodeKeys[]; later: string[] }>();
    const all = eras(batches);
    for (const [index, era] of all.entries()) {
      const later = all.slice(index + 1).flatMap((next) => next.map(({ batch }) => batch));
      for (const keys of era) {
        if (keys.parent === null) continue;
        const address = this.override ?? keys.parent.address;
        const name = `${formatAddress(address)} ${index}`;
        groups.set(name, { address, group: [keys, ...(groups.get(name)?.group ?? [])], later });
      }
    }
    this.newest = batches.at(-1);
    const before = this.byBatch;
    const unused = new Set(this.links);
    this.links = new Set();
    this.byBatch = new Map();
    this.barred = new Map();
    for (const { address, group, later } of groups.values()) {
      const settings = this.withRoomForParcels(linkSettings(group, senders));
      const kept = group.map(({ batch }) => before.get(batch)).find((link) => link && unused.delete(link));
      const link = kept ?? this.open(address, settings);
      link.update(settings);
      this.links.add(link);
      if (later.length > 0) this.barred.set(link, later);
      for (const { batch } of group) this.byBatch.set(batch, link);
    }
    for (const link of unused) this.drop(link);
    this.reviewFetchLinks();
  }

  /**
   * On the link that `batch` names, or on all that may carry the message if it names none. A relay also turns to those
   * while that link is down: the server may have shut out the keys before a takeover, and still need their last rounds.
   * A device never does, since its other links may lead to another relay.
   */
  publish(batch: string | undefined, topicName: string, payload: Uint8Array): void {
    const link = batch === undefined ? undefined : this.byBatch.get(batch);
    if (link && (link.connected || this.newest?.role !== 'relay')) return link.publish(topicName, payload);
    for (const each of this.links) if (this.mayCarry(each, payload)) each.publish(topicName, payload);
  }

  async close(): Promise<void> {
    this.follow([]);
    await Promise.all(this.closing);
  }

  /** Whoever stole the keys that a takeover replaces could pose as the parent, but only under those keys. */
  private mayCarry(link: Uplink, payload: Uint8Array): boolean {
    if (!this.links.has(link)) return false;
    return isParcelMessage(payload) || !this.barred.get(link)?.includes(decodeMessage(payload)?.batch ?? '');
  }

  private withRoomForParcels(settings: LinkSettings): LinkSettings {
    const least = this.events.parcels?.fetchKey() ? MAX_PARCEL_MESSAGE_BYTES : 0;
    return { ...settings, maxMessageBytes: Math.max(settings.maxMessageBytes, least) };
  }

  private drop(link: Uplink): void {
    const closed: Promise<void> = link.close().then(() => void this.closing.delete(closed));
    this.closing.add(closed);
    const line = this.lines.get(link);
    this.lines.delete(link);
    if (line) this.events.parcels?.closed(line);
  }

  private reviewFetchLinks(): void {
    const { newest, fetchLinks } = this;
    const key = newest && this.events.parcels?.fetchKey();
    const nameOf = ({ address }: Uplink): string => `${formatAddress(address)} ${key?.identity}`;
    const refusing = new Map(
      [...this.links].filter(({ fault }) => key && refusesKey(fault)).map((link) => [nameOf(link), link.address]),
    );
    for (const link of this.links) if (link.connected) refusing.delete(nameOf(link));
    for (const [name, link] of fetchLinks) if (!refusing.has(name) && fetchLinks.delete(name)) this.drop(link);
    for (const [name, address] of refusing) {
      if (!newest || !key || fetchLinks.has(name)) continue;
      const settings = this.withRoomForParcels(linkSettings([newest]));
      const listenTo = newest.role === 'relay' ? fetchTopic(settings.listenTo) : settings.listenTo;
      fetchLinks.set(name, this.connect(address, { ...settings, credentials: [key], listenTo }));
    }
  }

  /** Gives parcels' messages to their own machine. All else goes to `rounds`, which a fetch key's link does not have. */
  private connect(address: Address, settings: LinkSettings, rounds?: LinkEvents): Uplink {
    const { parcels } = this.events;
    const up = settings.listenTo.replace(/down$/, 'up');
    const line: Line = { send: (message) => link.publish(up, message) };
    const link: Uplink = this.dial(address, settings, {
      message: (topicName, payload) => {
        if (parcels && isParcelMessage(payload)) return parcels.message(line, payload);
        if (rounds) parcels?.roundSpoke();
        rounds?.message(topicName, payload);
      },
      up: () => {
        if (!this.lines.has(link)) return;
        rounds?.up();
        parcels?.up(line);
        this.reviewFetchLinks();
      },
      down: (fault) => {
        rounds?.down(fault);
        parcels?.down(line);
        this.reviewFetchLinks();
      },
    });
    this.lines.set(link, line);
    return link;
  }

  private open(address: Address, settings: LinkSettings): Uplink {
    const where = `the ${this.parent} at ${formatAddress(address)}`;
    let told: LinkFault['kind'] | undefined;
    const link: Uplink = this.connect(address, settings, {
      message: (topicName, payload) =>
        this.mayCarry(link, payload) ? this.events.message(topicName, payload) : undefined,
      up: () => {
        told = undefined;
        this.host.notice('info', 'link-up', `Connected to ${where}.`);
        this.events.up();
      },
      down: ({ kind, text }) => {
        // Around a takeover a parent knows only one of a node's two keys, and it closes the link under the older.
        const expected = kind === 'wrong-batch' || (kind === 'dropped' && this.barred.has(link));
        if (kind === told || (expected && this.barred.size > 0 && this.connected)) return this.host.count('link-down');
        told = kind;
        this.host.notice('warn', 'link-down', `No link to ${where}, still trying: ${text}.`);
      },
    });
    return link;
  }
}
