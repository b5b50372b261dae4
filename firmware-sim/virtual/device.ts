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
  private resuming = false;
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
    // The real agent knows how long it stood still, and not when in that time each message came.
    const ageMs = this.resuming ? this.world.clock.now() - this.pausedAt : 0;
    this.input((machine) => machine.receive(bytes, ageMs));
  }

  override arrives(bytes: Uint8Array, take: () => void): void {
    const message = this.suffers('pause') ? decodeMessage(bytes) : null;
    if (message?.type === 'open') this.announcedInPause = message.round;
    super.arrives(bytes, take);
  }

  protected override resume(): void {
    if (this.announcedInPause !== undefined) this.world.watch.woke(this.name, this.announcedInPause);
    this.announcedInPause = undefined;
    this.resuming = true;
    super.resume();
    this.resuming = false;
  }

  protected build(driver: Driver): Process<DeviceMachine> {
    const { program, name } = this;
    const { watch } = this.world;
    const keyring = this.openKeys('device');
    const follow = (): void => {
      this.noteKeys(keyring);
      uplinks.follow(keyring.batches.map(({ keys }) => keys));
    };
    const courier = this.openCourier(driver, keyring, { round: () => 0, keysChanged: follow });
    const uplinks = this.openUplinks(driver, () => machine.connected(), courier);
    const machine: DeviceMachine = new DeviceMachine(driver, keyring, {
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
    return { machine, courier, keyring, follow };
  }
}
