// The agent's shell under virtual time.
import type { Driver } from '../../platform/node/driver.js';
import type { Reading } from '../../protocol/channels/index.js';
import { decodeMessage } from '../../protocol/wire/messages.js';
import { DeviceMachine } from '../../user-agent/machine.js';
import { VirtualNode, type Process, type Surroundings } from './node.js';

/** The program that gives the agent its readings. */
export interface SensorProgram {
  /** A round has opened, and no reading waits. */
  wanted(round: number): void;
  /** The agent masks a reading. */
  took(round: number, values: Reading): void;
  /** The agent goes on after a pause, and `round` is the last that was announced to it meanwhile. */
  woke(round: number): void;
}

export class VirtualDevice extends VirtualNode<DeviceMachine> {
  private readonly program: SensorProgram;
  private announcedInPause?: number;

  constructor(name: string, world: Surroundings, program: (device: VirtualDevice) => SensorProgram) {
    super('device', name, world);
    this.program = program(this);
  }

  receive(bytes: Uint8Array): void {
    const message = this.suffers('pause') ? decodeMessage(bytes) : null;
    if (message?.type === 'open') this.announcedInPause = message.round;
    this.input((machine) => machine.receive(bytes));
  }

  connected(): void {
    this.input((machine) => machine.connected());
  }

  protected override resume(): void {
    if (this.announcedInPause !== undefined) this.program.woke(this.announcedInPause);
    this.announcedInPause = undefined;
    super.resume();
  }

  protected build(driver: Driver): Process<DeviceMachine> {
    const keyring = this.openKeys('device');
    const uplinks = this.openUplinks(driver);
    const follow = (): void => uplinks.follow(keyring.batches.map(({ keys }) => keys));
    const machine = new DeviceMachine(driver, keyring, {
      send: (batch, message) => this.toParent(uplinks, batch, message),
      wanted: (round) => this.program.wanted(round),
      keysChanged: follow,
    });
    this.announcedInPause = undefined;
    return { machine, keyring, follow };
  }
}
