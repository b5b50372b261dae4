import { Driver, type Clock, type Machine } from '../../platform/node/driver.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { silentLogger } from '../../platform/node/log.js';
import type { Role } from '../../protocol/wire/names.js';
import type { Chance } from '../chance.js';
import type { Conditions, NodeId, Outage } from '../conditions.js';
import type { Target } from '../director.js';
import { DiskFullError, MemoryDisk, type DiskHost } from '../memory-disk.js';
import type { VirtualClock } from './clock.js';
import type { CpuMeter } from './cpu-meter.js';
import type { LinkEnd, VirtualLink } from './link.js';

/** What every node shares. */
export interface Surroundings {
  clock: VirtualClock;
  conditions: Conditions;
  /** For the hardware: how long a sync takes, and what a crash destroys. */
  chance: Chance;
  meter?: CpuMeter;
  sent(from: NodeId, message: Uint8Array, to?: string): void;
  /** The node could not start or go on, and no full disk was to blame. */
  broke(node: NodeId, error: Error): void;
}

/** One run of a node, from a start to a crash. */
interface Process<M> {
  driver: Driver;
  keyring?: { refresh(): unknown };
  machine?: M;
}

/** Unwinds a machine that lost power in the middle of a step. */
const HALT = new Error('the simulated node has crashed');
/** As a service manager waits before it starts a failed service again. */
const RESTART_MS = 5000;
/** About as many writes, syncs and sends as a start takes, and as one round takes. */
const STEPS_IN_START = 12;
const STEPS_IN_ROUND: Record<Role, number> = { device: 10, relay: 40, server: 20 };
const CRASH_IN_START_SHARE = 0.2;

/** The hardware and the shell around one production machine: power, a disk, timers and links. */
export abstract class VirtualNode<M extends Machine = Machine> implements Target, LinkEnd, Clock, DiskHost {
  disk: MemoryDisk;
  uplink?: VirtualLink;
  downlinks?: Map<string, VirtualLink>;
  /** Room on the disk beyond the keys. */
  spareBytes = Infinity;
  protected process?: Process<M>;
  private readonly outages: Record<Outage, number> = { down: 0, partition: 0, sleep: 0, 'full-disk': 0 };
  private fuse?: { steps: number; blow: () => void };
  private steps = 0;
  private stepsPerRound: number;

  constructor(
    readonly role: Role,
    readonly name: string,
    protected readonly world: Surroundings,
  ) {
    this.disk = new MemoryDisk(name);
    this.stepsPerRound = STEPS_IN_ROUND[role];
  }

  get running(): boolean {
    return this.process?.machine !== undefined;
  }

  abstract receive(message: Uint8Array, child?: string): void;

  abstract connected(child?: string): void;

  protected abstract build(driver: Driver): M;

  boot(): void {
    if (this.process || this.outages.down > 0) return;
    this.disk.host = this;
    this.fitDisk();
    const driver = new Driver(this.disk, this, silentLogger, (error) => this.fail(error));
    const process: Process<M> = (this.process = { driver });
    this.enter(() =>
      driver.run(() => {
        process.machine = this.build(driver);
        driver.drive(process.machine);
      }),
    );
    this.reviewLinks();
  }

  /** Adds a batch of keys, as `hushsum keys add` does. */
  install(batch: MemoryDisk): void {
    this.disk.install(batch);
    this.fitDisk();
    this.input((machine) => {
      this.process!.keyring!.refresh();
      machine.tick();
    });
  }

  suffer(outage: Outage): () => void {
    this.outages[outage]++;
    if (outage === 'down') this.halt(!this.world.chance.happens(this.world.conditions.kills));
    this.fitDisk();
    this.reviewLinks();
    return () => {
      this.outages[outage]--;
      this.fitDisk();
      if (outage === 'down') this.boot();
      else this.reviewLinks();
    };
  }

  aim(crash: () => void): void {
    const { chance } = this.world;
    const blow = (): void => {
      crash();
      // Recovery has windows of its own.
      if (chance.happens(CRASH_IN_START_SHARE)) this.fuse = { steps: chance.whole(1, STEPS_IN_START), blow: crash };
    };
    this.fuse ??= { steps: chance.whole(1, this.stepsPerRound), blow };
  }

  /** Keeps aimed crashes spread over the whole of a round's work. */
  roundOpens(): void {
    this.stepsPerRound = Math.max(STEPS_IN_ROUND[this.role], this.steps);
    this.steps = 0;
  }

  step(): void {
    this.steps++;
    const { fuse, process } = this;
    if (!fuse || --fuse.steps > 0) return;
    this.fuse = undefined;
    fuse.blow();
    if (this.process !== process) throw HALT;
  }

  reaches(side: 'parent' | 'child'): boolean {
    const cutOff = this.outages.partition + this.outages.sleep > 0 && (side === 'parent' || this.role === 'server');
    return this.running && !cutOff;
  }

  now(): number {
    return this.world.clock.now();
  }

  after(delayMs: number, call: () => void): () => void {
    return this.world.clock.after(delayMs, () => this.enter(call));
  }

  soon(call: () => void): void {
    this.after(0, call);
  }

  awaitSync(finish: () => void): void {
    this.after(this.world.conditions.syncMs * this.world.chance.between(0.5, 1.5), finish);
  }

  protected openKeys<R extends Role>(role: R): Keyring<R> {
    return (this.process!.keyring = new Keyring(this.disk, role));
  }

  protected input(give: (machine: M) => void): void {
    const { driver, machine } = this.process ?? {};
    if (driver && machine) this.enter(() => driver.run(() => give(machine)));
  }

  protected send(message: Uint8Array, child?: string): void {
    this.outside(() => {
      this.world.sent(this, message, child);
      if (child === undefined) this.uplink!.send(message, 'upward');
      else this.downlinks!.get(child)!.send(message, 'downward');
    });
    // A relay's many sends to devices would otherwise draw nearly every aimed crash.
    if (this.role !== 'relay' || child === undefined) this.step();
  }

  /** Runs the simulator's own code from inside the machine, off this node's account. */
  protected outside(work: () => void): void {
    const charged = this.world.meter?.charge(null);
    work();
    this.world.meter?.charge(charged ?? null);
  }

  private enter(work: () => void): void {
    const charged = this.world.meter?.charge(this.role);
    try {
      work();
    } catch (error) {
      if (error !== HALT) throw error;
    }
    this.world.meter?.charge(charged ?? null);
  }

  /** The machine gets no chance to close anything. */
  private halt(losesPower: boolean): void {
    this.process?.driver.stop();
    this.process = undefined;
    if (losesPower) this.disk.powerCut(this.world.chance);
    else this.disk.kill();
  }

  private fail(error: Error): void {
    if (!(error instanceof DiskFullError)) this.world.broke(this, error);
    this.halt(false);
    this.reviewLinks();
    this.world.clock.after(RESTART_MS, () => this.boot());
  }

  private fitDisk(): void {
    this.disk.capacityBytes = this.outages['full-disk'] > 0 ? 0 : this.disk.bytesUnder('batches') + this.spareBytes;
  }

  private reviewLinks(): void {
    this.uplink?.review();
    this.downlinks?.forEach((link) => link.review());
  }
}
