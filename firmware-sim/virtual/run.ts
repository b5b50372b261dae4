// One simulation under virtual time, from the first deal to the last look at the disks.
import { setImmediate } from 'node:timers/promises';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { Role } from '../../protocol/wire/names.js';
import { Chance } from '../chance.js';
import { Watch } from '../checkers/watch.js';
import type { Conditions, NodeId } from '../conditions.js';
import { Director } from '../director.js';
import { Front } from '../front.js';
import { patienceMs, withPeriod, type Outcome, type Simulation } from '../simulation.js';
import { Tally, type Needs } from '../tally.js';
import type { HopUsage } from '../wire-cost.js';
import { VirtualClock } from './clock.js';
import { CpuMeter } from './cpu-meter.js';
import { DUPLICATE_LAG_MS, type Network } from './link.js';
import { Mischief } from './mischief.js';
import { needsOf } from './needs.js';
import type { Surroundings } from './node.js';
import { Operator } from './operator.js';
import { Programs } from './programs.js';
import { Site } from './site.js';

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
const INSTANTS_PER_LOOK = 8;
/** Time for parcels to cross a slow link, beyond that for the rounds to pick up again. */
const PARCEL_MS = 600_000;
const CALLS_PER_NODE_AND_INSTANT = 1000;
/** Beyond a last deadline, time enough for a failed node to restart, and for any chain of syncs. */
const REST_MS = 10_000;
const REST_SYNCS = 100;

function unused(): HopUsage {
  return { messages: 0, connections: 0, pings: 0 };
}

function longestLagMs({ links: { relay } }: Conditions): number {
  return relay.delayMs + relay.jitterMs + DUPLICATE_LAG_MS;
}

/** Runs the production machines under virtual time. The same simulation always has the same outcome. */
export function simulate(simulation: Simulation & { measure?: boolean }): Promise<VirtualOutcome> {
  return new VirtualRun(simulation).run();
}

class VirtualRun {
  private readonly fleet: Fleet;
  private readonly clock: VirtualClock;
  private readonly network: Network;
  private readonly world: Surroundings;
  private readonly site: Site;
  private readonly operator: Operator;
  private readonly programs: Programs;
  private readonly watch: Watch;
  private readonly director: Director;
  private readonly mischief: Mischief;
  private readonly tally: Tally;
  private readonly front = new Front();
  private resting = false;
  private lastResultAt = 0;

  constructor(private readonly simulation: Simulation & { measure?: boolean }) {
    const { conditions, seed } = simulation;
    const fleet = (this.fleet = withPeriod(simulation.fleet));
    const clock = (this.clock = new VirtualClock(CALLS_PER_NODE_AND_INSTANT * (deviceCount(fleet) + 1000)));
    const watch: Watch = (this.watch = new Watch(clock, longestLagMs(conditions), (node) => site.get(node).disk));
    const usage = { device: unused(), relay: unused() };
    this.tally = new Tally(clock);
    this.network = {
      usage,
      clock,
      chance: new Chance(seed, 'network'),
      impaired: false,
      lostPackets: 0,
      brokers: new Map(),
    };
    this.world = {
      clock,
      network: this.network,
      conditions,
      chance: new Chance(seed, 'hardware'),
      watch,
      relayBegan: (round) => this.began(round, 'relay'),
      sent: (from, message, to) => this.sent(from, message, to),
    };
    const programs = (this.programs = new Programs(simulation, clock, watch));
    const site: Site = (this.site = new Site(
      this.world,
      {
        started: (results) =>
          watch.serverStarted((after) => results.read({ after })).forEach((each) => this.take(each)),
        began: (round) => this.began(round, 'server'),
        published: (result) => this.take(result),
      },
      (device) => programs.for(device),
    ));
    const operator = (this.operator = new Operator(simulation, site, watch));
    this.director = new Director(fleet, conditions, site.nodes, clock, seed);
    this.mischief = new Mischief(conditions, site, { clock, operator, watch }, seed);
  }

  async run(): Promise<VirtualOutcome> {
    const { clock, tally, simulation, operator, fleet } = this;
    await operator.refill(0);

    const patience = patienceMs(fleet, simulation.conditions) + operator.transferMs;
    await this.runWhile(() => tally.rounds < simulation.rounds && clock.advance(this.lastResultAt + patience));
    const counts = tally.summarise({
      wrong: 0,
      violations: 0,
      stalled: tally.rounds < simulation.rounds,
      lostPackets: this.network.lostPackets,
      crashes: this.director.crashes + operator.crashes,
      seed: simulation.seed,
      network: 'virtual',
      recovery: fleet.recovery,
      needs: this.needs(),
      upkeep: operator.upkeep,
      amounts: {},
    });
    if (simulation.conditions.parcels && !counts.stalled) await this.letParcelsArrive();
    this.comeToRest();
    const { wrong, violations, findings } = this.watch;
    const costs = { device: this.cost('device'), relay: this.cost('relay'), server: this.cost('server') };
    return {
      summary: { ...counts, wrong, violations, amounts: this.watch.amounts.totals() },
      findings,
      timeline: tally.slots.timeline,
      costs,
    };
  }

  private async runWhile(advance: () => boolean): Promise<void> {
    const { operator, site, front } = this;
    for (let sliceEnd = performance.now() + SLICE_MS, instants = 0; advance();) {
      const round = Math.max(site.server.latestRound, front.round);
      operator.lookAround(round, this.clock.now());
      if (operator.isDue(round)) await operator.refill(round);
      if (++instants % INSTANTS_PER_LOOK !== 0 || performance.now() < sliceEnd) continue;
      await setImmediate();
      this.simulation.signal?.throwIfAborted();
      sliceEnd = performance.now() + SLICE_MS;
    }
  }

  /** Once the faults end, every node comes to have the newest batch with nobody's help. */
  private async letParcelsArrive(): Promise<void> {
    const { clock, operator } = this;
    this.endFaults();
    const givesUpAt = clock.now() + patienceMs(this.fleet, { ...this.simulation.conditions, script: [] }) + PARCEL_MS;
    await this.runWhile(() => operator.lacking.length > 0 && clock.advance(givesUpAt));
    for (const { role, name } of operator.lacking)
      this.watch.flag('parcel-arrives', `${role} ${name} never got the newest batch`);
  }

  private endFaults(): void {
    this.resting = true;
    this.network.mended = true;
    this.mischief.stop();
    this.director.stop();
  }

  private sent(from: NodeId, bytes: Uint8Array, to?: string): void {
    const message = this.watch.sent(from, bytes, to);
    this.tally.sent(from, bytes.length, message, to, to === undefined || this.site.get(from).broker?.isConnected(to));
    if (message && from.role === 'server') this.mischief.serverSent(message);
  }

  private began(round: number, by: 'server' | 'relay'): void {
    const { clock, front, director } = this;
    const { fleet } = this.watch.batchOf(round);
    const periodMs = fleet.periodMs ?? Infinity;
    if (this.resting || (!fleet.align && by === 'relay')) return;
    if (!front.opens(round, by, clock.now(), periodMs) && fleet.align) return;
    // Aligned rounds go on opening while their results are late, and the script goes on with them.
    const line = fleet.align ? front.count : this.tally.rounds + 1;
    if (fleet.align) director.roundEnded(line - 1);
    else if (line > this.simulation.rounds) return;
    if (this.simulation.measure && !this.world.meter) clock.soon(() => (this.world.meter ??= new CpuMeter()));
    this.network.impaired = true;
    this.programs.round = round;
    for (const node of this.site.nodes) node.roundOpens();
    this.tally.slots.opened(round, clock.now(), periodMs);
    const [evidence, asleep] = [this.watch.round(round), director.roundOpens(line, fleet)];
    if (evidence) evidence.asleep = asleep;
    this.mischief.roundOpens(line, round);
  }

  private take(result: RoundResult): void {
    const { tally, simulation, watch } = this;
    watch.published(result);
    if (tally.rounds === simulation.rounds) return;
    tally.add(result, result.expected - (watch.round(result.round)?.sleepers ?? 0));
    if (!this.mischief.holdsCopy) watch.forgetOldRounds(result.round);
    this.lastResultAt = this.clock.now();
    this.world.meter?.endRound();
    simulation.onResult?.(result);
    if (!watch.batchOf(result.round).fleet.align) this.director.roundEnded(tally.rounds);
    this.clock.soon(() => this.operator.published(result.round));
  }

  /** Stops the server, lets every other node start and finish what it owes, and has the disks inspected. */
  private comeToRest(): void {
    const { clock, site } = this;
    this.programs.stopped = true;
    site.server.suffer('down');
    this.endFaults();
    // Aligned relays would go on asking them for reports.
    for (const device of site.devices.values()) device.suffer('sleep');
    const longestDeadlineMs = Math.max(...this.operator.batches.map(({ manifest }) => manifest.fleet.deadlineMs));
    const restAt = clock.now() + longestDeadlineMs + REST_SYNCS * this.simulation.conditions.syncMs + REST_MS;
    while (clock.advance(restAt));
    this.watch.atRest(
      [...site.nodes].filter((node) => node.running),
      site.server.disk.durableCopy(),
    );
  }

  /** The last round counts as a whole period, with the pings that its quiet end would bring. */
  private needs(): Needs | null {
    const { fleet, tally, network } = this;
    const spanMs = (tally.slots.timeline.at(-1)?.atMs ?? 0) + (fleet.periodMs ?? 0);
    const rounds = Math.max(1, tally.rounds);
    const stretched = (hop: HopUsage): HopUsage => ({ ...hop, pings: (hop.pings * rounds) / Math.max(1, rounds - 1) });
    const usage = { device: stretched(network.usage.device), relay: stretched(network.usage.relay) };
    return tally.rounds < 2
      ? null
      : needsOf(fleet, this.simulation.conditions.links.device, { usage, spanMs, times: tally.times });
  }

  private cost(role: Role): RoleCost {
    const disks = [...this.site.nodes].filter((node) => node.role === role).map(({ disk }) => disk);
    const keyBytes = disks.reduce((sum, disk) => sum + disk.bytesUnder('batches'), 0);
    const stateBytes = disks.reduce((sum, disk) => sum + disk.usedBytes, -keyBytes);
    return { nodes: disks.length, cpuMs: this.world.meter?.medianRoundMs(role) ?? null, keyBytes, stateBytes };
  }
}
