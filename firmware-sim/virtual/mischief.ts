import { clusterSizes } from '../../protocol/fleet/fleet.js';
import { MAX_ROUND } from '../../protocol/batch/manifest.js';
import { encodeMessage, type Message, type MessageOf } from '../../protocol/wire/messages.js';
import { packRoster, splitByCluster, unpackRoster } from '../../protocol/wire/roster.js';
import { Chance } from '../chance.js';
import type { Watch } from '../checkers/watch.js';
import type { Conditions, ScriptedFault } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import type { VirtualClock } from './clock.js';
import type { VirtualNode } from './node.js';
import type { Operator } from './operator.js';
import type { Site } from './site.js';

type Restore = Extract<ScriptedFault, { fault: 'restore' }>;

/** Some second rosters overtake the real one, and most come after its answer, before and after the share is erased. */
const SECOND_ROSTER_LAG_MS = 400;

/** The scripted faults that are no outage: a server put back from a copy, a clock that jumps, and messages that no sound server sends. */
export class Mischief {
  private readonly chance: Chance;
  private readonly copies = new Map<Restore, MemoryDisk | null>();
  private readonly restored = new Set<Restore>();
  private readonly stepped = new Set<ScriptedFault>();
  private line = 0;
  private forgedRound = 0;
  private stopped = false;

  constructor(
    private readonly conditions: Conditions,
    private readonly site: Site,
    private readonly parts: { clock: VirtualClock; operator: Operator; watch: Watch },
    seed: number,
  ) {
    this.chance = new Chance(seed, 'mischief');
  }

  /** Whether a copy of the server may yet bring an old round back. */
  get holdsCopy(): boolean {
    return this.copies.size > this.restored.size;
  }

  roundOpens(line: number, round: number): void {
    this.line = line;
    for (const event of this.conditions.script) {
      if (event.fault === 'absurd-round' && this.covers(event)) this.later(event.afterMs, () => this.openAbsurd(round));
      if (event.fault === 'clock-step' && event.from <= line && !this.stepped.has(event)) {
        this.stepped.add(event);
        this.later(event.afterMs, () => (this.site.server.clockErrorMs += event.byMs));
      }
      if (event.fault !== 'restore') continue;
      if (event.copy <= line && !this.copies.has(event)) {
        this.copies.set(event, null);
        this.later(event.afterMs, () => this.copies.set(event, this.site.server.disk.durableCopy()));
      } else if (event.from <= line) {
        this.later(event.afterMs, () => this.restore(event));
      }
    }
  }

  serverSent(message: Message): void {
    if (message.type !== 'roster' || message.round === this.forgedRound) return;
    this.forgedRound = message.round;
    for (const event of this.conditions.script) {
      if (event.fault !== 'second-roster' || !this.covers(event)) continue;
      const forged = this.forge(message);
      this.parts.watch.forged(forged);
      for (const relay of this.site.relays.values()) {
        this.later(event.afterMs + this.chance.between(0, SECOND_ROSTER_LAG_MS), () => this.put(relay, forged));
      }
    }
  }

  stop(): void {
    this.stopped = true;
  }

  private covers({ from, to }: { from: number; to: number }): boolean {
    return from <= this.line && this.line <= to;
  }

  private restore(event: Restore): void {
    const copy = this.copies.get(event);
    if (!copy || this.restored.has(event)) return;
    this.restored.add(event);
    const { server } = this.site;
    const restart = server.suffer('down');
    this.parts.operator.topUp(copy);
    server.disk = copy;
    this.parts.watch.serverRestored(copy);
    this.parts.clock.after(this.chance.between(...this.conditions.downtimeMs), restart);
  }

  /** Mostly the real roster less one device, whose reading the two answers would expose. Sometimes that device alone. */
  private forge(real: MessageOf<'roster'>): MessageOf<'roster'> {
    const sizes = clusterSizes(this.parts.watch.batchOf(real.round).fleet);
    const roster = unpackRoster(real, sizes)!;
    const victim = this.chance.pick([...roster.devices.keys()].filter((device) => roster.devices[device]));
    const alone = this.chance.happens(0.25);
    if (alone) roster.devices.fill(0);
    roster.devices[victim] = Number(alone);
    if (alone) roster.relays.set(splitByCluster(roster.devices, sizes).map((set) => Number(set.includes(1))));
    return { ...real, ...packRoster(roster) };
  }

  /** One relay or one device hears of a round far ahead: the last that has keys, or one that never will. */
  private openAbsurd(current: number): void {
    const { operator, watch } = this.parts;
    const { chance, site } = this;
    const round = chance.pick([operator.lastRound, operator.lastRound, current + 2 ** 30, MAX_ROUND]);
    const open: Message = {
      type: 'open',
      batch: operator.batches.at(-1)!.batch,
      round,
      remainingMs: watch.batchOf(current).fleet.deadlineMs,
    };
    this.put(chance.pick([...(chance.happens(0.5) ? site.relays : site.devices).values()]), open);
  }

  private put(node: VirtualNode, message: Message): void {
    if (node.reaches('parent') && !node.suffers('pause')) node.receive(Buffer.from(encodeMessage(message)));
  }

  private later(ms: number, call: () => void): void {
    this.parts.clock.after(ms, () => (this.stopped ? undefined : call()));
  }
}
