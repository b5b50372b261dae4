import type { DealtBatch } from '../../dealer/deal/deal.js';
import type { Disk } from '../../platform/storage/disk.js';
import type { Clock } from '../../platform/node/driver.js';
import type { Reading } from '../../protocol/channels/index.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { decodeMessage, type Message, type MessageOf } from '../../protocol/wire/messages.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { ResultLog } from '../../server/results/result-log.js';
import type { NodeId } from '../conditions.js';
import type { Checker, DiskOf, Finding, Rule, Scene } from './checker.js';
import { durability } from './durability.js';
import { erasure } from './erasure.js';
import { RoundEvidence } from './evidence.js';
import { exactSum } from './exact-sum.js';
import { RelayPads } from './relay-pads.js';
import { ResultHistory, type StoredResults } from './result-history.js';
import { rosters } from './rosters.js';
import { sealedSet } from './sealed-set.js';
import { singleUse } from './single-use.js';

export const MAX_FINDINGS = 50;
/** Evidence is kept for as many past rounds as fit in about this much memory. */
const EVIDENCE_BYTES = 128 * 2 ** 20;
const EVIDENCE_BYTES_PER_DEVICE = 800;
const KEPT_ROUNDS = { least: 2, most: 100 };

/** Shows every reading, message and result to the checkers, and collects what they find. */
export class Watch implements Scene {
  wrong = 0;
  violations = 0;
  readonly findings: Finding[] = [];
  private readonly rounds = new Map<number, RoundEvidence>();
  private readonly seats = new Map<string, { relay: string; place: number }>();
  private readonly firstRounds = new Map<string, number>();
  private readonly pads = new RelayPads();
  private readonly history = new ResultHistory(this);
  private readonly checkers: Checker[];
  private readonly keptRounds: number;
  private readonly startedAt: number;
  private forgottenBelow = 0;

  /** Without `diskOf`, the checkers that need a simulated disk are left out. */
  constructor(
    readonly fleet: Fleet,
    symbols: number,
    private readonly clock: Clock,
    diskOf?: DiskOf,
  ) {
    for (const { name, devices } of fleet.relays) {
      devices.forEach((device, place) => this.seats.set(device, { relay: name, place }));
    }
    const affordable = EVIDENCE_BYTES / (deviceCount(fleet) * (EVIDENCE_BYTES_PER_DEVICE + 12 * symbols));
    this.keptRounds = Math.min(KEPT_ROUNDS.most, Math.max(KEPT_ROUNDS.least, Math.floor(affordable)));
    this.startedAt = clock.now();
    this.checkers = [exactSum(this), singleUse(this), sealedSet(this, this.pads), rosters(this), this.history];
    if (!diskOf) return;
    this.checkers.push(
      durability(this, diskOf),
      erasure(this, diskOf, symbols, (batch) => this.firstRounds.get(batch)!),
    );
  }

  round(round: number): RoundEvidence | undefined {
    if (round >= this.forgottenBelow && !this.rounds.has(round)) this.rounds.set(round, new RoundEvidence());
    return this.rounds.get(round);
  }

  seatOf(device: string): { relay: string; place: number } {
    return this.seats.get(device)!;
  }

  flag(rule: Rule, text: string): void {
    if (rule === 'exact-sum') this.wrong++;
    else this.violations++;
    // A rule that is broken all the time must not crowd out the first sign of another.
    if (this.findings.length >= MAX_FINDINGS && this.findings.some((finding) => finding.rule === rule)) return;
    this.findings.push({ rule, atMs: Math.round(this.clock.now() - this.startedAt), text });
  }

  /** Call before the relay can spend any of the batch. */
  relayDealt(relay: string, dealt: DealtBatch, files: Disk): void {
    this.firstRounds.set(dealt.batch, dealt.manifest.firstRound);
    this.pads.add(relay, dealt, files);
  }

  sampled(device: string, round: number, values: Reading): void {
    this.round(round)?.readings.set(device, values);
  }

  /** Returns the decoded message. */
  sent(from: NodeId, bytes: Uint8Array, to?: string): Message | null {
    const message = decodeMessage(bytes);
    if (!message) this.flag('well-formed', `${from.role} ${from.name} sent a malformed message`);
    const evidence = message && this.round(message.round);
    if (!evidence) return message;
    for (const checker of this.checkers) checker.sent?.(from, message, evidence, to);
    evidence.add(from, message, to);
    return message;
  }

  /** A roster that reaches the relays from someone other than the server. */
  forged(roster: MessageOf<'roster'>): void {
    this.round(roster.round)?.addRoster(roster);
  }

  published(result: RoundResult): void {
    for (const checker of this.checkers) checker.published?.(result);
  }

  /** Returns the results that were stored just before a crash, and so never published. */
  serverStarted(stored: StoredResults): RoundResult[] {
    return this.history.compare(stored);
  }

  serverRestored(copy: Disk): void {
    for (const checker of this.checkers) checker.serverRestored?.(copy);
  }

  nodeBroke({ role, name }: NodeId, error: Error): void {
    const cause = error.message.replace(/\b[0-9a-f]{16}\b/g, 'ID');
    this.flag('node-runs', `${role} ${name} had to stop: ${cause}`);
  }

  forgetOldRounds(latest: number): void {
    this.forgottenBelow = Math.max(this.forgottenBelow, latest - this.keptRounds);
    for (const round of this.rounds.keys()) if (round < this.forgottenBelow) this.rounds.delete(round);
    this.pads.forgetBelow(this.forgottenBelow);
  }

  /** `nodes` are those that run. The server does not. */
  atRest(nodes: NodeId[], serverDisk: Disk): void {
    for (const checker of this.checkers) checker.atRest?.(nodes);
    this.history.compare((after) => new ResultLog(serverDisk, 'read').read({ after }), Infinity);
  }
}
