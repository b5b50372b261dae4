// One simulation under virtual time, from the first deal to the last look at the disks.
import { setImmediate } from 'node:timers/promises';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { Role } from '../../protocol/wire/names.js';
import { Chance } from '../chance.js';
import { Watch } from '../checkers/watch.js';
import type { Conditions, NodeId } from '../conditions.js';
import { Director } from '../director.js';
import { patienceMs, withPeriod, type Outcome, type Simulation } from '../simulation.js';
import { Tally } from '../tally.js';
import { VirtualClock } from './clock.js';
import { CpuMeter } from './cpu-meter.js';
import { DUPLICATE_LAG_MS, type Network } from './link.js';
import { Mischief } from './mischief.js';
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
const CALLS_PER_NODE_AND_INSTANT = 1000;
/** Beyond a last deadline, time enough for a failed node to restart, and for any chain of syncs. */
const REST_MS = 10_000;
const REST_SYNCS = 100;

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
  private readonly watch: Watch;
  private readonly director: Director;
  private readonly mischief: Mischief;
  private readonly tally = new Tally();
  private lastResultAt = 0;

  constructor(private readonly simulation: Simulation & { measure?: boolean }) {
    const { conditions, seed } = simulation;
    const fleet = (this.fleet = withPeriod(simulation.fleet));
    const clock = (this.clock = new VirtualClock(CALLS_PER_NODE_AND_INSTANT * (deviceCount(fleet) + 1000)));
    const watch: Watch = (this.watch = new Watch(clock, longestLagMs(conditions), (node) => site.get(node).disk));
    this.network = { clock, chance: new Chance(seed, 'network'), impaired: false, lostPackets: 0, brokers: new Map() };
    this.world = {
      clock,
      network: this.network,
      conditions,
      chance: new Chance(seed, 'hardware'),
      started: (node) => watch.started(node),
      sent: (from, message, to) => this.sent(from, message, to),
      broke: (node, error) => watch.nodeBroke(node, error),
    };
    const programs = new Programs(simulation, clock, watch);
    const site: Site = (this.site = new Site(
      this.world,
      {
        started: (results) =>
          watch.serverStarted((after) => results.read({ after })).forEach((each) => this.take(each)),
        began: (round) => this.began(round),
        published: (result) => this.take(result),
      },
      (device) => programs.for(device),
    ));
    const operator = (this.operator = new Operator(simulation, site, watch));
    this.director = new Director(fleet, conditions, site.nodes, clock, seed);
    this.mischief = new Mischief(conditions, site, { clock, operator, watch }, seed);
  }

  async run(): Promise<VirtualOutcome> {
    const { clock, tally, simulation, operator, site, fleet } = this;
    await operator.refill(0);

    const patience = patienceMs(fleet, simulation.conditions);
    let sliceEnd = performance.now() + SLICE_MS;
    while (tally.rounds < simulation.rounds && clock.advance(this.lastResultAt + patience)) {
      if (operator.isDue(site.server.latestRound)) await operator.refill(site.server.latestRound);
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
    for (const node of this.site.nodes) node.roundOpens();
    this.director.roundOpens(line, this.watch.batchOf(round).fleet);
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
    this.clock.soon(() => this.operator.published(result.round));
  }

  /** Stops the server, lets every other node start and finish what it owes, and has the disks inspected. */
  private comeToRest(): void {
    const { clock, site } = this;
    this.mischief.stop();
    site.server.suffer('down');
    this.director.stop();
    const longestDeadlineMs = Math.max(...this.operator.batches.map(({ manifest }) => manifest.fleet.deadlineMs));
    const restAt = clock.now() + longestDeadlineMs + REST_SYNCS * this.simulation.conditions.syncMs + REST_MS;
    while (clock.advance(restAt));
    this.watch.atRest(
      [...site.nodes].filter((node) => node.running),
      site.server.disk.durableCopy(),
    );
  }

  private cost(role: Role): RoleCost {
    const disks = [...this.site.nodes].filter((node) => node.role === role).map(({ disk }) => disk);
    const keyBytes = disks.reduce((sum, disk) => sum + disk.bytesUnder('batches'), 0);
    const stateBytes = disks.reduce((sum, disk) => sum + disk.usedBytes, -keyBytes);
    return { nodes: disks.length, cpuMs: this.world.meter?.medianRoundMs(role) ?? null, keyBytes, stateBytes };
  }
}
