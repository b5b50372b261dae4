import { Driver, type Clock, type Machine } from '../../platform/node/driver.js';
import { Keyring } from '../../platform/keys/keyring.js';
import { Uplinks } from '../../platform/mqtt/uplinks.js';
import { silentLogger } from '../../platform/node/log.js';
import { Courier, together, type CourierPorts } from '../../platform/parcels/courier.js';
import type { AnyKeyring } from '../../platform/parcels/papers.js';
import type { Role } from '../../protocol/wire/names.js';
import { Chance } from '../chance.js';
import type { Watch } from '../checkers/watch.js';
import type { Conditions, NodeId, Outage } from '../conditions.js';
import type { Target } from '../director.js';
import { DiskFullError, MemoryDisk, type DiskHost } from '../memory-disk.js';
import type { VirtualBroker } from './broker.js';
import type { VirtualClock } from './clock.js';
import type { CpuMeter } from './cpu-meter.js';
import { VirtualLink, type Child, type Network } from './link.js';

/** Where virtual time starts on the calendar: a Monday morning. */
export const EPOCH_MS = Date.UTC(2030, 0, 7, 6);

/** What every node shares. */
export interface Surroundings {
  clock: VirtualClock;
  network: Network;
  conditions: Conditions;
  /** For the hardware: how long a sync takes, and what a crash destroys. */
  chance: Chance;
  meter?: CpuMeter;
  watch: Watch;
  relayBegan(round: number): void;
  sent(from: NodeId, message: Uint8Array, to?: string): void;
}

/** One run of a node, from a start to a crash. */
export interface Process<M> {
  machine: M;
  /** Only in a fleet that is refilled by parcel. */
  courier?: Courier;
  keyring: Pick<Keyring, 'refresh' | 'batches'>;
  /** Makes the links match the keys. */
  follow(): void;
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
export abstract class VirtualNode<M extends Machine = Machine> implements Target, Child, Clock, DiskHost {
  disk: MemoryDisk;
  readonly broker?: VirtualBroker;
  /** Room on the disk beyond the keys. */
  spareBytes = Infinity;
  /** It has been taken out of service. */
  retired = false;
  /** That of the newest batch that it has ever loaded. */
  sequence = 0;
  protected process?: Process<M>;
  private driver?: Driver;
  private links: VirtualLink[] = [];
  private readonly outages: Partial<Record<Outage, number>> = {};
  /** What waits for the end of a pause. */
  private frozen: (() => void)[] = [];
  /** Its monotonic clock starts afresh with each process, and runs at this rate. */
  private bootedAt = 0;
  private readonly clockRate: number;
  private fuse?: { steps: number; blow: () => void };
  /** An aimed crash is striking, in the middle of the node's work. */
  private blowing = false;
  private steps = 0;
  private stepsPerRound: number;

  constructor(
    readonly role: Role,
    readonly name: string,
    protected readonly world: Surroundings,
  ) {
    this.disk = new MemoryDisk(name);
    this.stepsPerRound = STEPS_IN_ROUND[role];
    const { drift } = world.conditions;
    this.clockRate = drift > 0 ? world.chance.between(1 - drift, 1 + drift) : 1;
  }

  get running(): boolean {
    return this.process !== undefined;
  }

  /** The batches that it has loaded. */
  get batches(): string[] {
    return this.process?.keyring.batches.map(({ keys }) => keys.batch) ?? [];
  }

  abstract receive(message: Uint8Array): void;

  protected abstract build(driver: Driver): Process<M>;

  boot(): void {
    if (this.driver || this.suffers('down')) return;
    this.disk.host = this;
    this.fitDisk();
    this.bootedAt = this.world.clock.now();
    this.world.watch.started(this);
    const driver = (this.driver = new Driver(this.disk, this, silentLogger, (error) => this.fail(error)));
    this.enter(() =>
      driver.run(() => {
        const process = (this.process = this.build(driver));
        driver.drive(process.courier ? together(process.machine, process.courier, driver) : process.machine);
        process.follow();
      }),
    );
  }

  /** Adds a batch of keys, as `hushsum keys add` does, or parcels, as `hushsum refill` does to a server's folder. */
  install(batch: MemoryDisk): void {
    this.disk.install(batch);
    this.fitDisk();
    this.input((machine, courier) => {
      this.process?.keyring.refresh();
      courier?.reload();
      this.process?.follow();
      machine.tick();
    });
  }

  /** Stops the node and gives it a new disk, with what `keep` takes from the old one. It stays off until `boot`. */
  reformat(keep: (old: MemoryDisk) => MemoryDisk): void {
    this.halt(false);
    const kept = keep(this.disk);
    this.disk = new MemoryDisk(this.name);
    this.disk.install(kept);
  }

  suffers(outage: Outage): boolean {
    return (this.outages[outage] ?? 0) > 0;
  }

  suffer(outage: Outage): () => void {
    const count = (change: number): void => void (this.outages[outage] = (this.outages[outage] ?? 0) + change);
    count(1);
    if (outage === 'down') this.halt(!this.world.chance.happens(this.world.conditions.kills));
    this.fitDisk();
    this.reviewLinks();
    return () => {
      count(-1);
      this.fitDisk();
      if (outage === 'down') this.boot();
      else if (outage === 'pause' && !this.suffers('pause')) this.resume();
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
    const { fuse, driver } = this;
    if (!fuse || --fuse.steps > 0) return;
    this.fuse = undefined;
    this.blowing = true;
    fuse.blow();
    this.blowing = false;
    if (this.driver !== driver) throw HALT;
  }

  reaches(side: 'parent' | 'child'): boolean {
    const cutOff =
      (this.suffers('partition') || this.suffers('sleep')) && (side === 'parent' || this.role === 'server');
    return this.running && !cutOff;
  }

  now(): number {
    return (this.world.clock.now() - this.bootedAt) * this.clockRate;
  }

  /** A timer of the running process, which dies with it. */
  after(delayMs: number, call: () => void): () => void {
    const { driver } = this;
    let cancelled = false;
    const cancel = this.world.clock.after(delayMs / this.clockRate, () =>
      this.enter(() => (cancelled || this.driver !== driver ? undefined : call())),
    );
    return () => {
      cancelled = true;
      cancel();
    };
  }

  soon(call: () => void): void {
    this.after(0, call);
  }

  awaitSync(finish: () => void): void {
    this.after(this.world.conditions.syncMs * this.world.chance.between(0.5, 1.5), finish);
  }

  arrives(_: Uint8Array, take: () => void): void {
    this.enter(take);
  }

  sendsParcelMessage(message: Uint8Array): void {
    this.world.sent(this, message);
  }

  input(give: (machine: M, courier?: Courier) => void): void {
    const { driver, process } = this;
    if (driver && process) this.enter(() => driver.run(() => give(process.machine, process.courier)));
  }

  protected resume(): void {
    for (const work of this.frozen.splice(0)) this.enter(work);
  }

  protected openKeys<R extends Role>(role: R): Keyring<R> {
    return new Keyring(this.disk, role);
  }

  /** Call whenever the keyring may have gained a batch, before any of it is spent. */
  protected noteKeys(keyring: Process<M>['keyring']): void {
    this.fitDisk();
    for (const { keys } of keyring.batches) {
      if (keys.sequence <= this.sequence) continue;
      this.sequence = keys.sequence;
      this.outside(() => this.world.watch.installed(this, keys.batch, this.disk));
    }
  }

  protected openCourier(driver: Driver, keyring: AnyKeyring, ports: CourierPorts): Courier | undefined {
    return this.world.conditions.parcels ? new Courier(driver, keyring, { ...ports, reserveBytes: 0 }) : undefined;
  }

  protected openUplinks(driver: Driver, up: () => void, courier?: Courier): Uplinks {
    const { network, conditions } = this.world;
    const hop = this.role === 'device' ? 'device' : 'relay';
    const events = {
      message: (_: string, message: Uint8Array) => this.receive(message),
      up: () => driver.run(up),
      parcels: courier?.uplinkEvents((input) => driver.run(input)),
    };
    return new Uplinks(driver, 'parent', undefined, events, (address, settings, linkEvents) => {
      const link = new VirtualLink(
        network,
        conditions.links[hop],
        network.usage[hop],
        this,
        address,
        settings,
        linkEvents,
      );
      this.links = [...this.links.filter(({ open }) => open), link];
      return link;
    });
  }

  /** The checkers see what the machine meant to send, and the parent gets `leaving`. */
  protected toParent(uplinks: Uplinks, batch: string, message: Uint8Array, leaving = message): void {
    this.outside(() => {
      this.world.sent(this, message);
      uplinks.publish(batch, 'up', leaving);
    });
    this.step();
  }

  /** Runs the simulator's own code from inside the machine, off this node's account. */
  protected outside(work: () => void): void {
    const charged = this.world.meter?.charge(null);
    work();
    this.world.meter?.charge(charged ?? null);
  }

  enter(work: () => void): void {
    if (this.suffers('pause') && this.process) return void this.frozen.push(work);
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
    this.driver?.stop();
    this.driver = this.process = undefined;
    this.frozen = [];
    for (const link of this.links.splice(0)) void link.close();
    this.broker?.listen([]);
    if (losesPower) this.disk.powerCut(new Chance(this.world.chance.whole(0, 2 ** 31), 'power cut'), this.blowing);
    else this.disk.kill();
  }

  private fail(error: Error): void {
    if (!(error instanceof DiskFullError)) this.world.watch.nodeBroke(this, error);
    this.halt(false);
    this.world.clock.after(RESTART_MS, () => this.boot());
  }

  private fitDisk(): void {
    this.disk.capacityBytes = this.suffers('full-disk') ? 0 : this.disk.bytesUnder('batches') + this.spareBytes;
  }

  private reviewLinks(): void {
    for (const link of this.links) link.review();
    this.broker?.review();
  }
}
