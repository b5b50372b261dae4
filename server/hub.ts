import { Bindings } from '../platform/mqtt/bindings.js';
import { brokerRules } from '../platform/mqtt/broker-rules.js';
import { Broker } from '../platform/mqtt/broker.js';
import type { Host } from '../platform/node/driver.js';
import type { Logger } from '../platform/node/log.js';
import { Uplinks, type LinkState } from '../platform/mqtt/uplinks.js';
import type { Address } from '../protocol/fleet/fleet.js';
import { topic } from '../protocol/wire/names.js';
import type { ServerBatch } from './rounds/batches.js';

export interface HubEvents {
  message(relay: string, payload: Uint8Array, handled?: () => void): void;
  connected(relay: string): void;
}

function largestCluster(batches: ServerBatch[]): number {
  return Math.max(...batches.flatMap(({ clusterSizes }) => clusterSizes));
}

/** Where the server meets its relays: its own broker, an existing one, or both while a refill moves between them. */
export class Hub {
  private readonly broker: Broker;
  private readonly bindings: Bindings;
  private readonly uplinks: Uplinks;
  /** For relays on an existing broker: a name by its up topic, and a down topic by its name. */
  private senders = new Map<string, string>();
  private receivers = new Map<string, string>();
  private embedded: ServerBatch[] = [];

  constructor(
    host: Host,
    log: Logger,
    overrides: { listen?: Address; connect?: Address },
    batches: ServerBatch[],
    events: HubEvents,
  ) {
    this.broker = new Broker(host, this.rules(batches), {
      message: (relay, payload, handled) => events.message(relay, payload, handled),
      subscribed: (relay) => events.connected(relay),
    });
    this.bindings = new Bindings(this.broker, overrides.listen, log);
    this.uplinks = new Uplinks(host, 'broker', overrides.connect, {
      message: (topicName, payload) => {
        // The broker's access rules vouch that a topic is written only by its relay.
        const relay = this.senders.get(topicName);
        if (relay === undefined) host.count('unknown-sender');
        else events.message(relay, payload);
      },
      up: () => this.receivers.forEach((_, relay) => events.connected(relay)),
    });
  }

  /** Where the embedded broker listens, if there is one. */
  get address(): string | null {
    return this.bindings.address;
  }

  get links(): LinkState[] {
    return this.uplinks.states;
  }

  /** Admits the relays of these batches, and no others. */
  follow(batches: ServerBatch[]): void {
    const external = batches.filter(({ keys }) => keys.parent !== null);
    const relays = external.flatMap(({ keys, relays }) => relays.map((name) => ({ name, fleet: keys.fleet })));
    this.senders = new Map(relays.map(({ name, fleet }) => [topic(fleet, 'relay', name, 'up'), name]));
    this.receivers = new Map(relays.map(({ name, fleet }) => [name, topic(fleet, 'relay', name, 'down')]));
    this.embedded = batches.filter(({ keys }) => keys.parent === null);
    this.broker.setRules(this.rules(batches));
    this.uplinks.follow(
      external.map(({ keys }) => keys),
      this.receivers.size,
    );
  }

  /** Opens the ports that the followed batches name. */
  listen(): Promise<void> {
    return this.bindings.follow(this.embedded.map(({ manifest }) => manifest.fleet.server.address));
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
    await Promise.all([this.broker.close(), this.uplinks.close()]);
  }

  private rules(batches: ServerBatch[]): ReturnType<typeof brokerRules> {
    return brokerRules(
      batches.map(({ keys }) => keys),
      largestCluster(batches),
    );
  }
}
