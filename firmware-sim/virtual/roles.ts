// The three shells under virtual time. Each wires a production machine's ports as the real shell does.
import type { Driver } from '../../platform/node/driver.js';
import type { Reading } from '../../protocol/channels/index.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { RelayMachine } from '../../relay/machine.js';
import { ServerMachine } from '../../server/machine.js';
import { DeviceMachine } from '../../user-agent/machine.js';
import type { VirtualLink } from './link.js';
import { VirtualNode, type Surroundings } from './node.js';

/** Where virtual time starts on the calendar: a Monday morning. */
export const EPOCH_MS = Date.UTC(2030, 0, 7, 6);
/** How long a sensor takes to give a reading. */
const SAMPLE_MS = 5;

const ignore = (): void => undefined;

export class VirtualDevice extends VirtualNode<DeviceMachine> {
  constructor(
    name: string,
    world: Surroundings,
    private readonly read: (round: number) => Reading,
  ) {
    super('device', name, world);
  }

  receive(message: Uint8Array): void {
    this.input((machine) => machine.receive(message));
  }

  connected(): void {
    this.input((machine) => machine.connected());
  }

  protected build(driver: Driver): DeviceMachine {
    const sample = (round: number): void => {
      if (this.process?.driver !== driver) return;
      const reading = this.read(round);
      this.input((machine) => machine.submit(reading, { round, settled: ignore }));
    };
    return new DeviceMachine(driver, this.openKeys('device'), {
      send: (_, message) => this.send(message),
      wanted: (round) => void this.world.clock.after(SAMPLE_MS, () => sample(round)),
      keysChanged: ignore,
    });
  }
}

export class VirtualRelay extends VirtualNode<RelayMachine> {
  override downlinks = new Map<string, VirtualLink>();

  receive(message: Uint8Array, device?: string): void {
    this.input((machine) => (device === undefined ? machine.fromServer(message) : machine.fromDevice(device, message)));
  }

  connected(device?: string): void {
    this.input((machine) => (device === undefined ? machine.serverConnected() : machine.deviceConnected(device)));
  }

  protected build(driver: Driver): RelayMachine {
    return new RelayMachine(driver, this.openKeys('relay'), {
      toDevice: (device, message) => this.send(message, device),
      toServer: (_, message) => this.send(message),
      isShutOut: () => false,
      began: ignore,
      keysChanged: ignore,
    });
  }
}

export interface ServerEvents {
  /** The server has replayed its disk. */
  started(results: ServerMachine['results']): void;
  began(round: number): void;
  published(result: RoundResult): void;
}

export class VirtualServer extends VirtualNode<ServerMachine> {
  override downlinks = new Map<string, VirtualLink>();

  constructor(
    world: Surroundings,
    private readonly events: ServerEvents,
  ) {
    super('server', 'server', world);
  }

  /** The highest round that it has opened or heard of. 0 while it is down. */
  get latestRound(): number {
    return this.process?.machine?.latestRound ?? 0;
  }

  receive(message: Uint8Array, relay?: string): void {
    this.input((machine) => machine.fromRelay(relay!, message));
  }

  connected(relay?: string): void {
    this.input((machine) => machine.relayConnected(relay!));
  }

  protected build(driver: Driver): ServerMachine {
    const machine = new ServerMachine(
      driver,
      this.openKeys('server'),
      {
        toRelay: (relay, message) => this.send(message, relay),
        timestamp: () => new Date(EPOCH_MS + this.now()),
        began: (round) => this.outside(() => this.events.began(round)),
        published: (result) => this.outside(() => this.events.published(result)),
        keysChanged: ignore,
      },
      this.world.chance.whole(0, 2 ** 32 - 1),
    );
    this.outside(() => this.events.started(machine.results));
    return machine;
  }
}
