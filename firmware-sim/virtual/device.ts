// The agent's shell under virtual time.
import type { Driver } from '../../platform/node/driver.js';
import { decodeMessage, encodeMessage } from '../../protocol/wire/messages.js';
import { DeviceMachine, type DevicePorts } from '../../user-agent/machine.js';
import type { Outage } from '../conditions.js';
import { VirtualNode, type Process, type Surroundings } from './node.js';

/** The program that gives the agent its readings. */
export interface SensorProgram extends Partial<Pick<DevicePorts, 'wanted' | 'masking' | 'took' | 'reported'>> {
  /** Its counters start again from zero. */
  reset?(): void;
}

/** The report with its first symbol off by one, and so still in range: only its check symbol gives it away. */
function spoiled(bytes: Uint8Array): Uint8Array {
  const message = decodeMessage(Buffer.from(bytes));
  if (message?.type !== 'report' || message.chunk > 0) return bytes;
  const symbols = Buffer.from(message.symbols);
  symbols.writeUInt32LE(Math.abs(symbols.readUInt32LE() - 1));
  return encodeMessage({ ...message, symbols });
}

export class VirtualDevice extends VirtualNode<DeviceMachine> {
  private readonly program: SensorProgram;
  private pausedAt = 0;
  /** Spares a sound device the decoding of what it sends. */
  private wasBroken = false;
  private announcedInPause?: number;

  constructor(name: string, world: Surroundings, program: (device: VirtualDevice) => SensorProgram) {
    super('device', name, world);
    this.program = program(this);
  }

  /** Whether its sensor has something to say, and the agent is there to hear it. */
  get listens(): boolean {
    return this.running && !this.suffers('pause') && !this.suffers('no-reading');
  }

  override suffer(outage: Outage): () => void {
    if (outage === 'meter-reset') this.program.reset?.();
    if (outage === 'pause' && !this.suffers('pause')) this.pausedAt = this.world.clock.now();
    return super.suffer(outage);
  }

  receive(bytes: Uint8Array): void {
    if (!this.suffers('pause')) return this.input((machine) => machine.receive(bytes));
    const message = decodeMessage(bytes);
    if (message?.type === 'open') this.announcedInPause = message.round;
    // The real agent knows how long it stood still, and not when in that time each message came.
    this.input((machine) => machine.receive(bytes, this.world.clock.now() - this.pausedAt));
  }

  connected(): void {
    this.input((machine) => machine.connected());
  }

  protected override resume(): void {
    if (this.announcedInPause !== undefined) this.world.watch.woke(this.name, this.announcedInPause);
    this.announcedInPause = undefined;
    super.resume();
  }

  protected build(driver: Driver): Process<DeviceMachine> {
    const { program, name } = this;
    const { watch } = this.world;
    const keyring = this.openKeys('device');
    const uplinks = this.openUplinks(driver);
    const follow = (): void => uplinks.follow(keyring.batches.map(({ keys }) => keys));
    const machine = new DeviceMachine(driver, keyring, {
      ...program,
      send: (batch, message) => {
        const round = this.wasBroken ? decodeMessage(message)?.round : undefined;
        const faulty = round !== undefined && watch.round(round)?.faulty.has(name);
        this.toParent(uplinks, batch, message, faulty ? spoiled(message) : message);
      },
      wanted: (round) => {
        watch.heard(name, round);
        program.wanted?.(round);
      },
      masking: (round) => {
        this.wasBroken ||= this.suffers('broken-firmware');
        watch.round(round)?.faulty[this.suffers('broken-firmware') ? 'add' : 'delete'](name);
        watch.heard(name, round);
        this.outside(() => program.masking?.(round));
      },
      keysChanged: follow,
    });
    this.announcedInPause = undefined;
    return { machine, keyring, follow };
  }
}
