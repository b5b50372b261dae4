import { setImmediate } from 'node:timers/promises';
import { Keyring } from '../../platform/keys/keyring.js';
import { linkSettings } from '../../platform/mqtt/uplinks.js';
import { readingOf, type Reading } from '../../protocol/channels/index.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import type { Role } from '../../protocol/wire/names.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { Chance } from '../chance.js';
import { Watch } from '../checkers/watch.js';
import type { NodeId } from '../conditions.js';
import { Director } from '../director.js';
import { Sensors } from '../sensors.js';
import { patienceMs, withPeriod, type Outcome, type Simulation } from '../simulation.js';
import { Tally } from '../tally.js';
import { VirtualClock } from './clock.js';
import { CpuMeter } from './cpu-meter.js';
import { KeySupply } from './key-supply.js';
import { VirtualLink, type Network } from './link.js';
import { Mischief, type Cast } from './mischief.js';
import type { Surroundings, VirtualNode } from './node.js';
import { EPOCH_MS, VirtualDevice, VirtualRelay, VirtualServer } from './roles.js';

/** Totals over all nodes of a role. */
export interface RoleCost {
  nodes: number;
  /** Spent in the role's machines and their simulated disks, in the median round. Null unless `measure` is set. */
  cpuMs: number | null;
  /** On disk at the end: keys, and everything else. */
  keyBytes: number;
  stateBytes: number;
}

export interface VirtualOutcome extends Outcome {
  costs: Record<Role, RoleCost>;
}

/** How long the simulation runs before it lets a signal or a waiting write in. */
const SLICE_MS = 100;
const CALLS_PER_NODE_AND_INSTANT = 1000;
/** Beyond a last deadline, time enough for a failed node to restart, and for any chain of syncs. */
const REST_MS = 10_000;
const REST_SYNCS = 100;
/** A device's journal is compacted at 32 KiB, and briefly exists twice. */
const DEFAULT_FLASH_BYTES = 64 * 1024;

/** Runs the production machines under virtual time. The same simulation always has the same outcome. */
export function simulate(simulation: Simulation & { measure?: boolean }): Promise<VirtualOutcome> {
  return new VirtualRun(simulation).run();
}

class VirtualRun {
  private readonly fleet: Fleet;
  private readonly clock: VirtualClock;
  private readonly network: Network;
  private readonly world: Surroundings;
  private readonly cast: Cast;
  private readonly nodes: VirtualNode[];
  private readonly keys: KeySupply;
  private readonly watch: Watch;
  private readonly director: Director;
  private readonly mischief: Mischief;
  private readonly tally = new Tally();
  private lastResultAt = 0;

  constructor(private readonly simulation: Simulation & { measure?: boolean }) {
    const { conditions, seed, rounds } = simulation;
    const fleet = (this.fleet = withPeriod(simulation.fleet));
    const names = fleet.relays.flatMap(({ devices }) => devices);
    const keys = (this.keys = new KeySupply(fleet, rounds, conditions));
    const clock = (this.clock = new VirtualClock(CALLS_PER_NODE_AND_INSTANT * (names.length + 1000)));
    this.network = { clock, chance: new Chance(seed, 'network'), impaired: false, lostPackets: 0 };
    const world = (this.world = {
      clock,
      conditions,
      chance: new Chance(seed, 'hardware'),
      sent: (from, message, to) => this.sent(from, message, to),
      broke: (node, error) => watch.nodeBroke(node, error),
    } as Surroundings);

    const sensors = new Sensors(fleet.channels, seed);
    const read = (name: string, round: number): Reading => {
      const values = sensors.sample(name, EPOCH_MS + clock.now());
      watch.sampled(name, round, values);
      simulation.onReading?.(name, round, values);
      return readingOf(fleet.channels, values);
    };
    const cast = (this.cast = {
      server: new VirtualServer(world, {
        started: (results) =>
          watch.serverStarted((after) => results.read({ after })).forEach((each) => this.take(each)),
        began: (round) => this.began(round),
        published: (result) => this.take(result),
      }),
      relays: fleet.relays.map(({ name }) => new VirtualRelay('relay', name, world)),
      devices: names.map((name) => new VirtualDevice(name, world, (round) => read(name, round))),
    });
    this.nodes = [cast.server, ...cast.relays, ...cast.devices];
    for (const device of cast.devices)
      device.spareBytes = conditions.flashBytes ?? DEFAULT_FLASH_BYTES + 10 * keys.symbols;

    const byName = {
      server: new Map([['server', cast.server]]),
      relay: new Map(cast.relays.map((node) => [node.name, node])),
      device: new Map(cast.devices.map((node) => [node.name, node])),
    };
    const diskOf = ({ role, name }: NodeId): VirtualNode['disk'] => byName[role].get(name)!.disk;
    const watch: Watch = (this.watch = new Watch(fleet, keys.symbols, clock, diskOf));
    this.director = new Director(fleet, conditions, this.nodes, clock, seed);
    this.mischief = new Mischief(fleet, conditions, cast, { clock, keys, watch }, seed);
  }

  async run(): Promise<VirtualOutcome> {
    const { clock, tally, simulation, keys, fleet } = this;
    await this.refill();
    this.wire();
    for (const node of this.nodes) node.boot();

    const patience = patienceMs(fleet, simulation.conditions);
    let sliceEnd = performance.now() + SLICE_MS;
    while (tally.rounds < simulation.rounds && clock.advance(this.lastResultAt + patience)) {
      if (this.cast.server.latestRound >= keys.lastRound) await this.refill();
      if (performance.now() < sliceEnd) continue;
      await setImmediate();
      simulation.signal?.throwIfAborted();
      sliceEnd = performance.now() + SLICE_MS;
    }
    const counts = tally.summarise({
      wrong: 0,
      violations: 0,
      stalled: tally.rounds < simulation.rounds,
      lostPackets: this.network.lostPackets,
      crashes: this.director.crashes,
      seed: simulation.seed,
      network: 'virtual',
      recovery: fleet.recovery,
    });
    this.comeToRest();
    const { wrong, violations, findings } = this.watch;
    const costs = { device: this.cost('device'), relay: this.cost('relay'), server: this.cost('server') };
    return { summary: { ...counts, wrong, violations }, findings, costs };
  }

  private async refill(): Promise<void> {
    const dealt = await this.keys.deal(this.simulation.signal);
    for (const node of this.nodes) {
      const files = dealt.take(node);
      if (node.role === 'relay') this.watch.relayDealt(node.name, dealt, files);
      node.install(files);
    }
  }

  private wire(): void {
    const { server, relays, devices } = this.cast;
    const join = (role: 'device' | 'relay', children: VirtualNode[], parent: VirtualNode): void => {
      const backoff = linkSettings([new Keyring(children[0]!.disk, role, 'read').newest]);
      for (const child of children) {
        child.uplink = new VirtualLink(this.network, this.simulation.conditions.links[role], backoff, child, parent);
        parent.downlinks!.set(child.name, child.uplink);
      }
    };
    join('relay', relays, server);
    let first = 0;
    for (const [place, cluster] of this.fleet.relays.entries()) {
      join('device', devices.slice(first, (first += cluster.devices.length)), relays[place]!);
    }
  }

  private sent(from: NodeId, bytes: Uint8Array, to?: string): void {
    const message = this.watch.sent(from, bytes, to);
    this.tally.sent(from, bytes.length, message, to);
    if (message && from.role === 'server') this.mischief.serverSent(message);
  }

  private began(round: number): void {
    const line = this.tally.rounds + 1;
    if (line > this.simulation.rounds) return;
    if (this.simulation.measure && !this.world.meter) this.clock.soon(() => (this.world.meter ??= new CpuMeter()));
    this.network.impaired = true;
    for (const node of this.nodes) node.roundOpens();
    this.director.roundOpens(line);
    this.mischief.roundOpens(line, round);
  }

  private take(result: RoundResult): void {
    const { tally, simulation } = this;
    this.watch.published(result);
    if (tally.rounds === simulation.rounds) return;
    if (!this.mischief.holdsCopy) this.watch.forgetOldRounds(result.round);
    tally.add(result, this.director.awakeIn(result));
    this.lastResultAt = this.clock.now();
    this.world.meter?.endRound();
    simulation.onResult?.(result);
    this.director.roundEnded(tally.rounds);
  }

  /** Stops the server, lets every other node start and finish what it owes, and has the disks inspected. */
  private comeToRest(): void {
    const { clock, cast } = this;
    this.mischief.stop();
    cast.server.suffer('down');
    this.director.stop();
    const restAt = clock.now() + this.fleet.deadlineMs + REST_SYNCS * this.simulation.conditions.syncMs + REST_MS;
    while (clock.advance(restAt));
    this.watch.atRest(
      this.nodes.filter((node) => node.running),
      cast.server.disk.durableCopy(),
    );
  }

  private cost(role: Role): RoleCost {
    const disks = this.nodes.filter((node) => node.role === role).map(({ disk }) => disk);
    const keyBytes = disks.reduce((sum, disk) => sum + disk.bytesUnder('batches'), 0);
    const stateBytes = disks.reduce((sum, disk) => sum + disk.usedBytes, -keyBytes);
    return { nodes: disks.length, cpuMs: this.world.meter?.medianRoundMs(role) ?? null, keyBytes, stateBytes };
  }
}
