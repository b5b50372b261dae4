// The relay's and the server's shells under virtual time. Each wires the production machines as the real shell does.
import { brokerRules } from '../../platform/mqtt/broker-rules.js';
import type { Admission } from '../../platform/mqtt/broker.js';
import type { Driver, Machine } from '../../platform/node/driver.js';
import type { CourierPorts } from '../../platform/parcels/courier.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { RelayMachine } from '../../relay/machine.js';
import { ServerMachine } from '../../server/machine.js';
import { serverBatch } from '../../server/rounds/batches.js';
import { VirtualBroker, type Parent } from './broker.js';
import { EPOCH_MS, VirtualNode, type Process, type Surroundings } from './node.js';

abstract class VirtualParent<M extends Machine & { latestRound: number }> extends VirtualNode<M> implements Parent {
  override readonly broker: VirtualBroker = new VirtualBroker(this.world.network.brokers, this);

  /** The highest round that it has opened or heard of. 0 while it is down. */
  get latestRound(): number {
    return this.process?.machine.latestRound ?? 0;
  }

  fromChild(caller: Admission, message: Uint8Array): void {
    this.input(
      (machine, courier) => (courier?.fromChild(caller, message) ?? true) && this.take(machine, caller.name, message),
    );
  }

  childConnected(caller: Admission): void {
    this.input((machine, courier) => (courier?.childConnected(caller) ?? true) && this.greet(machine, caller.name));
  }

  childGone(identity: string): void {
    // This may come in the middle of the node's own step.
    if (this.process?.courier) this.after(0, () => this.input((_, courier) => courier?.childGone(identity)));
  }

  protected abstract take(machine: M, child: string, message: Uint8Array): void;

  protected abstract greet(machine: M, child: string): void;

  protected courierPorts(machine: M, keysChanged: () => void): CourierPorts {
    return {
      round: () => machine.latestRound,
      keysChanged,
      toChild: ({ name, identity }, message) => this.toChild(name, message, identity),
      childRefilled: (name) => this.greet(machine, name),
    };
  }

  protected toChild(child: string, message: Uint8Array, identity?: string): void {
    this.outside(() => {
      this.world.sent(this, message, child);
      this.broker.send(child, message, identity);
    });
    // A relay's many sends to devices would otherwise draw nearly every aimed crash.
    if (this.role === 'server') this.step();
  }
}

export class VirtualRelay extends VirtualParent<RelayMachine> {
  receive(message: Uint8Array): void {
    this.input((machine) => machine.fromServer(message));
  }

  protected take(machine: RelayMachine, device: string, message: Uint8Array): void {
    machine.fromDevice(device, message);
  }

  protected greet(machine: RelayMachine, device: string): void {
    machine.deviceConnected(device);
  }

  protected build(driver: Driver): Process<RelayMachine> {
    const keyring = this.openKeys('relay');
    let linked = 0;
    const follow = (): void => {
      const linkable = keyring.linkable(machine.latestRound);
      const addresses = keyring.batches.map(({ keys }) => keys.address);
      linked = linkable.length;
      this.noteKeys(keyring);
      this.broker.listen(addresses, brokerRules(linkable, 0, undefined, courier?.fetchKeys));
      uplinks.follow(linkable);
    };
    const machine: RelayMachine = new RelayMachine(driver, keyring, {
      toDevice: (device, message) => this.toChild(device, message),
      toServer: (batch, message) => this.toParent(uplinks, batch, message),
      isShutOut: () => false,
      began: (round) => {
        courier?.giveWay();
        if (keyring.linkable(machine.latestRound).length !== linked) follow();
        this.outside(() => this.world.relayBegan(round));
      },
      ended: () => courier?.carryOn(),
      keysChanged: follow,
    });
    const courier = this.openCourier(driver, keyring, this.courierPorts(machine, follow));
    const uplinks = this.openUplinks(driver, () => machine.serverConnected(), courier);
    return { machine, courier, keyring, follow };
  }
}

export interface ServerEvents {
  /** The server has replayed its disk. */
  started(results: ServerMachine['results']): void;
  began(round: number): void;
  published(result: RoundResult): void;
}

export class VirtualServer extends VirtualParent<ServerMachine> {
  /** How far its wall clock is ahead of the true time. */
  clockErrorMs = 0;

  constructor(
    world: Surroundings,
    private readonly events: ServerEvents,
  ) {
    super('server', 'server', world);
  }

  /** It has no parent. */
  receive(): void {}

  protected take(machine: ServerMachine, relay: string, message: Uint8Array): void {
    machine.fromRelay(relay, message);
  }

  protected greet(machine: ServerMachine, relay: string): void {
    machine.relayConnected(relay);
  }

  protected build(driver: Driver): Process<ServerMachine> {
    const keyring = this.openKeys('server');
    let linked = 0;
    const follow = (): void => {
      const linkable = keyring.linkable(machine.linkRound);
      const addresses = linkable.map((keys) => serverBatch(this.disk, keys).manifest.fleet.server.address);
      linked = linkable.length;
      this.broker.listen(addresses, brokerRules(linkable, 0, undefined, courier?.fetchKeys));
    };
    const machine: ServerMachine = new ServerMachine(
      driver,
      keyring,
      {
        toRelay: (relay, message) => this.toChild(relay, message),
        timestamp: () => new Date(EPOCH_MS + this.world.clock.now() + this.clockErrorMs),
        began: (round) => {
          courier?.giveWay();
          if (keyring.linkable(round).length !== linked) follow();
          this.outside(() => this.events.began(round));
        },
        published: (result) => {
          courier?.carryOn();
          this.outside(() => this.events.published(result));
        },
        keysChanged: follow,
      },
      this.world.chance.whole(0, 2 ** 32 - 1),
    );
    this.outside(() => this.events.started(machine.results));
    const takeUpKeys = (): void => {
      follow();
      machine.tick();
    };
    const courier = this.openCourier(driver, keyring, this.courierPorts(machine, takeUpKeys));
    return { machine, courier, keyring, follow };
  }
}
