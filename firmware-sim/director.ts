import type { Clock } from '../platform/node/driver.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import { Chance } from './chance.js';
import type { Conditions, NodeId, Outage, ScriptedFault } from './conditions.js';
import { longestRoundMs } from './simulation.js';

/** A node that faults can be done to, under virtual time or on real sockets. */
export interface Target extends NodeId {
  /** Starts an outage and returns what ends it. Outages may overlap. */
  suffer(outage: Outage): () => void;
  /** Calls `crash` at one of its coming writes, syncs or sends. */
  aim?(crash: () => void): void;
}

export type OutageEvent = Extract<ScriptedFault, { fault: Outage }>;

/** Decides who sleeps and who crashes in each round, and plays the script's outages. */
export class Director {
  crashes = 0;
  private readonly chance: Chance;
  private readonly waiting: Set<OutageEvent>;
  private readonly dozing = new Map<Target, () => void>();
  /** The outages in force, by what ends them. */
  private readonly running = new Map<() => void, { to: number; sleepers: Target[] }>();
  private readonly timers = new Set<() => void>();
  private stopped = false;

  constructor(
    private fleet: Fleet,
    private readonly conditions: Conditions,
    private readonly targets: Iterable<Target>,
    private readonly clock: Clock,
    seed: number,
  ) {
    this.chance = new Chance(seed, 'faults');
    this.waiting = new Set(
      conditions.script.filter((event): event is OutageEvent => 'nodes' in event && event.fault !== 'replace'),
    );
  }

  /** The run's `line`-th round opens. Returns the devices that sleep through it. */
  roundOpens(line: number, fleet = this.fleet): string[] {
    if (this.stopped) return [];
    this.fleet = fleet;
    const { chance, conditions } = this;
    for (const event of this.waiting) {
      if (event.from > line) continue;
      this.waiting.delete(event);
      this.play(event);
    }
    for (const target of this.targets) {
      if (target.role === 'device') this.doze(target, chance.happens(conditions.dropout));
    }
    for (const target of this.targets) {
      if (!chance.happens(conditions.crash)) continue;
      const downMs = chance.between(...conditions.downtimeMs);
      const crash = (): void => this.crash(target, downMs);
      if (chance.happens(conditions.aim) && target.aim) target.aim(crash);
      else this.later(chance.between(0, this.fleet.periodMs!), crash);
    }
    const scripted = [...this.running.values()].flatMap(({ sleepers }) => sleepers);
    return [...new Set([...this.dozing.keys(), ...scripted])].map(({ name }) => name);
  }

  roundEnded(line: number): void {
    for (const [end, { to }] of this.running) if (to <= line) this.later(0, end);
  }

  play({ fault, nodes, from, afterMs, lasts }: OutageEvent): void {
    const named = new Set(nodes.map(({ role, name }) => `${role} ${name}`));
    const targets = [...this.targets].filter(({ role, name }) => named.has(`${role} ${name}`));
    // An outage that stops the rounds themselves must still end.
    const ms = 'ms' in lasts ? lasts.ms : (lasts.to - from + 1) * longestRoundMs(this.fleet);
    const endings: (() => void)[] = [];
    const end = this.track(endings, 'to' in lasts ? lasts.to : Infinity, fault === 'sleep' ? targets : []);
    this.later(afterMs, () => {
      if (!this.running.has(end)) return;
      for (const target of targets) endings.push(target.suffer(fault));
      this.later(ms, end);
    });
  }

  /** Ends every fault and starts no more. */
  stop(): void {
    this.stopped = true;
    for (const cancel of this.timers) cancel();
    for (const end of this.running.keys()) end();
    for (const device of this.dozing.keys()) this.doze(device, false);
  }

  private crash(target: Target, downMs: number): void {
    if (this.stopped) return;
    this.crashes++;
    this.later(downMs, this.track([target.suffer('down')], Infinity, []));
  }

  private track(endings: (() => void)[], to: number, sleepers: Target[]): () => void {
    const end = (): void => {
      if (this.running.delete(end)) for (const ending of endings) ending();
    };
    this.running.set(end, { to, sleepers });
    return end;
  }

  private doze(device: Target, asleep: boolean): void {
    const wake = this.dozing.get(device);
    if (asleep && !wake) this.dozing.set(device, device.suffer('sleep'));
    if (asleep || !wake) return;
    this.dozing.delete(device);
    wake();
  }

  private later(ms: number, call: () => void): void {
    if (this.stopped) return;
    const cancel = this.clock.after(ms, () => {
      this.timers.delete(cancel);
      call();
    });
    this.timers.add(cancel);
  }
}
