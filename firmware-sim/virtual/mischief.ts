import { MAX_ROUND } from '../../protocol/batch/manifest.js';
import { encodeMessage, type Message } from '../../protocol/wire/messages.js';
import { Chance } from '../chance.js';
import type { Watch } from '../checkers/watch.js';
import type { Conditions, NodeId, ScriptedFault } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import type { VirtualClock } from './clock.js';
import { paddedRoster, secondRoster } from './forgery.js';
import { EPOCH_MS, type VirtualNode } from './node.js';
import type { Operator } from './operator.js';
import type { Site } from './site.js';

type Restore = Extract<ScriptedFault, { fault: 'restore' }>;

/** Some second rosters overtake the real one, and most come after its answer, before and after the share is erased. */
const SECOND_ROSTER_LAG_MS = 400;

/**
 * The scripted faults that are no outage: a server put back from a copy, a clock that jumps, machines that come and go,
 * and messages that no sound server sends.
 */
export class Mischief {
  private readonly chance: Chance;
  private readonly copies = new Map<Restore, MemoryDisk | null>();
  private readonly restored = new Set<Restore>();
  private readonly played = new Set<ScriptedFault>();
  private readonly forgeries = new Map<ScriptedFault, number>();
  /** The machines of each event that have yet to be replaced. */
  private readonly destroyed = new Set<NodeId[]>();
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
      if (event.from <= line && !this.played.has(event)) this.playOnce(event);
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
    if ((message.type !== 'roster' && message.type !== 'headedRoster') || message.round <= this.forgedRound) return;
    this.forgedRound = message.round;
    const { fleet } = this.parts.watch.batchOf(message.round);
    for (const event of this.conditions.script) {
      if ((event.fault !== 'second-roster' && event.fault !== 'padded-roster') || !this.covers(event)) continue;
      // While the server catches up, many rounds have their roster in the time of one.
      const done = this.forgeries.get(event) ?? 0;
      if (done > event.to - event.from) continue;
      this.forgeries.set(event, done + 1);
      const padded = event.fault === 'padded-roster';
      const forged = (padded ? paddedRoster : secondRoster)(message, fleet, this.chance);
      this.parts.watch.forged(forged);
      for (const relay of this.site.relays.values()) {
        // A padded roster is of use only if it comes first.
        const lagMs = padded ? 0 : this.chance.between(0, SECOND_ROSTER_LAG_MS);
        this.later(event.afterMs + lagMs, () => this.put(relay, forged));
      }
    }
  }

  /** No more faults come, and what they destroyed is replaced at once. */
  stop(): void {
    this.stopped = true;
    for (const nodes of this.destroyed) this.replace(nodes);
  }

  private playOnce(event: ScriptedFault): void {
    const {
      site,
      parts: { operator },
    } = this;
    this.played.add(event);
    if (event.fault === 'clock-step') this.later(event.afterMs, () => (site.server.clockErrorMs += event.byMs));
    if (event.fault === 'join') this.later(event.afterMs, () => operator.join(event.device, event.relay));
    // Firmware does not mend itself.
    if (event.fault === 'broken-firmware') event.nodes.forEach(() => operator.visit());
    if (event.fault !== 'replace') return;
    this.later(event.afterMs, () => {
      for (const node of event.nodes) site.switchOff(site.get(node));
      this.destroyed.add(event.nodes);
    });
    this.later(event.afterMs + event.lasts.ms, () => this.replace(event.nodes));
  }

  private replace(nodes: NodeId[]): void {
    this.destroyed.delete(nodes);
    this.parts.operator.replace(nodes);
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

  /** One relay or one device hears of a round far ahead: the last that has keys, or one that never will. */
  private openAbsurd(current: number): void {
    const { operator, watch } = this.parts;
    const { chance, site } = this;
    const round = chance.pick([operator.lastRound, operator.lastRound, current + 2 ** 30, MAX_ROUND]);
    const { batch = '', manifest } = operator.batches.at(-1) ?? {};
    const { deadlineMs, periodMs } = watch.batchOf(current).fleet;
    const node = chance.pick([...(chance.happens(0.5) ? site.relays : site.devices).values()]);
    const slot = EPOCH_MS + chance.whole(0, 2 * current) * (periodMs ?? 0);
    const aligned: Message[] = [
      { type: 'beat', batch, round, slot, closesInMs: deadlineMs },
      { type: 'horizon', batch, round, start: 0, settled: 0 },
    ];
    const open: Message = { type: 'open', batch, round, remainingMs: deadlineMs };
    this.put(node, node.role === 'relay' && manifest?.fleet.align ? chance.pick(aligned) : open);
  }

  private put(node: VirtualNode, message: Message): void {
    if (node.reaches('parent') && !node.suffers('pause')) node.receive(Buffer.from(encodeMessage(message)));
  }

  private later(ms: number, call: () => void): void {
    this.parts.clock.after(ms, () => (this.stopped ? undefined : call()));
  }
}
