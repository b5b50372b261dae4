// The relay's and the server's shells under virtual time. Each wires a production machine as the real shell does.
import { brokerRules } from '../../platform/mqtt/broker-rules.js';
import type { Driver } from '../../platform/node/driver.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { RelayMachine } from '../../relay/machine.js';
import { ServerMachine } from '../../server/machine.js';
import { serverBatch } from '../../server/rounds/batches.js';
import { VirtualBroker } from './link.js';
import { EPOCH_MS, VirtualNode, type Process, type Surroundings } from './node.js';

export class VirtualRelay extends VirtualNode<RelayMachine> {
  override readonly broker = new VirtualBroker(this.world.network, this);

  /** The highest round that it has opened. 0 while it is down. */
  get latestRound(): number {
    return this.process?.machine.latestRound ?? 0;
  }

  receive(message: Uint8Array, device?: string): void {
    this.input((machine) => (device === undefined ? machine.fromServer(message) : machine.fromDevice(device, message)));
  }

  connected(device?: string): void {
    this.input((machine) => (device === undefined ? machine.serverConnected() : machine.deviceConnected(device)));
  }

  protected build(driver: Driver): Process<RelayMachine> {
    const keyring = this.openKeys('relay');
    const uplinks = this.openUplinks(driver);
    let linked = 0;
    const follow = (): void => {
      const linkable = keyring.linkable(machine.latestRound);
      const addresses = keyring.batches.map(({ keys }) => keys.address);
      linked = linkable.length;
      this.broker.listen(addresses, brokerRules(linkable, 0));
      uplinks.follow(linkable);
    };
    const machine: RelayMachine = new RelayMachine(driver, keyring, {
      toDevice: (device, message) => this.toChild(device, message),
      toServer: (batch, message) => this.toParent(uplinks, batch, message),
      isShutOut: () => false,
      began: (round) => {
        if (keyring.linkable(machine.latestRound).length !== linked) follow();
        this.outside(() => this.world.relayBegan(round));
      },
      keysChanged: follow,
    });
    return { machine, keyring, follow };
  }
}

export interface ServerEvents {
  /** The server has replayed its disk. */
  started(results: ServerMachine['results']): void;
  began(round: number): void;
  published(result: RoundResult): void;
}

export class VirtualServer extends VirtualNode<ServerMachine> {
  override readonly broker = new VirtualBroker(this.world.network, this);
  /** How far its wall clock is ahead of the true time. */
  clockErrorMs = 0;

  constructor(
    world: Surroundings,
    private readonly events: ServerEvents,
  ) {
    super('server', 'server', world);
  }

  /** The highest round that it has opened or heard of. 0 while it is down. */
  get latestRound(): number {
    return this.process?.machine.latestRound ?? 0;
  }

  receive(message: Uint8Array, relay = ''): void {
    this.input((machine) => machine.fromRelay(relay, message));
  }

  connected(relay = ''): void {
    this.input((machine) => machine.relayConnected(relay));
  }

  protected build(driver: Driver): Process<ServerMachine> {
    const keyring = this.openKeys('server');
    let linked = 0;
    const follow = (): void => {
      const linkable = keyring.linkable(machine.linkRound);
      const addresses = linkable.map((keys) => serverBatch(this.disk, keys).manifest.fleet.server.address);
      linked = linkable.length;
      this.broker.listen(addresses, brokerRules(linkable, 0));
    };
    const machine: ServerMachine = new ServerMachine(
      driver,
      keyring,
      {
        toRelay: (relay, message) => this.toChild(relay, message),
        timestamp: () => new Date(EPOCH_MS + this.world.clock.now() + this.clockErrorMs),
        began: (round) => {
          if (keyring.linkable(round).length !== linked) follow();
          this.outside(() => this.events.began(round));
        },
        published: (result) => this.outside(() => this.events.published(result)),
        keysChanged: follow,
      },
      this.world.chance.whole(0, 2 ** 32 - 1),
    );
    this.outside(() => this.events.started(machine.results));
    return { machine, keyring, follow };
  }
}
