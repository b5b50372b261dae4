// Where the server meets its relays.
import type { Caller } from '../platform/parcels/supplier.js';
import { fetchTopic, type FetchKey } from '../protocol/parcels/documents.js';
import { Bindings } from '../platform/mqtt/bindings.js';
import { brokerRules } from '../platform/mqtt/broker-rules.js';
import { Broker } from '../platform/mqtt/broker.js';
import type { Host } from '../platform/node/driver.js';
import type { Logger } from '../platform/node/log.js';
import { Uplinks, type LinkState } from '../platform/mqtt/uplinks.js';
import type { Address, Fleet } from '../protocol/fleet/fleet.js';
import { topic } from '../protocol/wire/names.js';
import type { ServerBatch } from './rounds/batches.js';

export interface HubEvents {
  message(relay: Caller, payload: Uint8Array, handled?: () => void): void;
  connected(relay: Caller): void;
  gone(identity: string): void;
}

function largestCluster(batches: ServerBatch[]): number {
  return Math.max(...batches.flatMap(({ clusterSizes }) => clusterSizes));
}

/** The server's own broker, an existing one, or both while a refill moves between them. */
export class Hub {
  /** Resolves once the ports that the followed batches name have been tried. */
  listening = Promise.resolve();
  private readonly broker: Broker;
  private readonly bindings: Bindings;
  private readonly uplinks: Uplinks;
  /** For relays on an existing broker: a caller by its up topic, which stands for its key, and a down topic by its name. */
  private senders = new Map<string, Caller>();
  private receivers = new Map<string, string>();

  constructor(
    host: Host,
    log: Logger,
    overrides: { listen?: Address; connect?: Address },
    batches: ServerBatch[],
    events: HubEvents,
  ) {
    this.broker = new Broker(host, this.rules(batches), {
      message: (_, payload, handled, relay) => events.message(relay, payload, handled),
      subscribed: (_, relay) => events.connected(relay),
      gone: (identity) => events.gone(identity),
    });
    this.bindings = new Bindings(this.broker, overrides.listen, log);
    this.uplinks = new Uplinks(host, 'broker', overrides.connect, {
      message: (topicName, payload) => {
        // The broker's access rules vouch that a topic is written only by its relay.
        const relay = this.senders.get(topicName);
        if (relay === undefined) host.count('unknown-sender');
        else events.message(relay, payload);
      },
      up: () => this.senders.forEach((relay) => events.connected(relay)),
    });
  }

  /** Where the embedded broker listens, if there is one. */
  get address(): string | null {
    return this.bindings.address;
  }

  get links(): LinkState[] {
    return this.uplinks.states;
  }

  get listenFaults(): string[] {
    return this.bindings.faults;
  }

  /** Admits the relays of these batches, those with a fetch key for their parcels, and no others. */
  follow(batches: ServerBatch[], fetchKeys: ReadonlyMap<string, FetchKey>): void {
    const external = batches.filter(({ keys }) => keys.parent !== null);
    const relays = external.flatMap(({ keys, relays }) => relays.map((name) => ({ name, fleet: keys.fleet })));
    const fetchers = external
      .slice(-1)
      .flatMap(({ keys }) => [...fetchKeys.keys()].map((name) => ({ name, fleet: keys.fleet })));
    const callers = [
      ...relays.map(({ name, fleet }) => ({ name, identity: topic(fleet, 'relay', name, 'up') })),
      ...fetchers.map(({ name, fleet }) => ({
        name,
        identity: fetchTopic(topic(fleet, 'relay', name, 'up')),
        fetchOnly: true,
      })),
    ];
    this.senders = new Map(callers.map((caller) => [caller.identity, caller]));
    this.receivers = new Map(relays.map(({ name, fleet }) => [name, topic(fleet, 'relay', name, 'down')]));
    const embedded = batches.filter(({ keys }) => keys.parent === null);
    this.broker.setRules(this.rules(batches, fetchKeys));
    this.listening = this.bindings.follow(embedded.map(({ manifest }) => manifest.fleet.server.address));
    this.uplinks.follow(
      external.map(({ keys }) => keys),
      this.receivers.size,
    );
  }

  /** Rejects if the relays of the present batch could not reach the server. */
  async expect({ address, broker }: Fleet['server']): Promise<void> {
    await this.listening;
    if (broker === 'embedded') await this.bindings.expect(address);
  }

  /** Goes only to the key that called. */
  reply(relay: Caller, message: Uint8Array): void {
    if (this.senders.has(relay.identity))
      this.uplinks.publish(undefined, relay.identity.replace(/up$/, 'down'), message);
    else this.broker.reply(relay, message);
  }

  send(relay: string, message: Uint8Array): void {
    this.broker.send(relay, message);
    const down = this.receivers.get(relay);
    if (down !== undefined) this.uplinks.publish(undefined, down, message);
  }

  /** Null where an existing broker stands between, as it does not tell. */
  isConnected(relay: string): boolean | null {
    return this.broker.isConnected(relay) || (this.receivers.has(relay) ? null : false);
  }

  grantBurst(): void {
    this.broker.grantBurst();
  }

  async close(): Promise<void> {
    await this.bindings.close();
    await Promise.all([this.broker.close(), this.uplinks.close()]);
  }

  private rules(batches: ServerBatch[], fetchKeys?: ReadonlyMap<string, FetchKey>): ReturnType<typeof brokerRules> {
    return brokerRules(
      batches.map(({ keys }) => keys),
      largestCluster(batches),
      undefined,
      fetchKeys,
    );
  }
}
