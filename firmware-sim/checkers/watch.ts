import type { DealtBatch } from '../../dealer/deal/deal.js';
import type { Clock } from '../../platform/node/driver.js';
import type { Disk } from '../../platform/storage/disk.js';
import { lastRound } from '../../protocol/batch/node-keys.js';
import type { Reading } from '../../protocol/channels/index.js';
import { isParcelMessage } from '../../protocol/parcels/traffic.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { decodeTravelling, type Direction, type Message } from '../../protocol/wire/messages.js';
import { invariant } from '../../scheme/error.js';
import { ResultLog } from '../../server/results/result-log.js';
import type { NodeId } from '../conditions.js';
import type { MemoryDisk } from '../memory-disk.js';
import { Amounts } from './amounts.js';
import { attendance } from './attendance.js';
import type { Checker, DiskOf, Finding, Rule, Scene } from './checker.js';
import { durability } from './durability.js';
import { erasure } from './erasure.js';
import { RoundEvidence, type RosterMessage } from './evidence.js';
import { exactSum } from './exact-sum.js';
import { freshness } from './freshness.js';
import { KnownBatch } from './known-batch.js';
import { oneSlot } from './one-slot.js';
import { parcels } from './parcels.js';
import { ResultHistory, type StoredResults } from './result-history.js';
import { retirement } from './retirement.js';
import { rosters } from './rosters.js';
import { sealedSet } from './sealed-set.js';
import { singleUse } from './single-use.js';
import { WATCHED, type CheckerName } from './watched.js';

const MAX_FINDINGS = 50;
/** Evidence is kept for as many past rounds as fit in about this much memory. */
const EVIDENCE_BYTES = 128 * 2 ** 20;
const EVIDENCE_BYTES_PER_DEVICE = 800;
const KEPT_ROUNDS = { least: 2, most: 100 };

function directionOf({ role }: NodeId, bytes: Uint8Array, to?: string): Direction {
  if (isParcelMessage(bytes)) return to === undefined ? 'fromChild' : 'toChild';
  if (role === 'relay') return to === undefined ? 'fromRelay' : 'toDevice';
  return role === 'device' ? 'fromDevice' : 'toRelay';
}

/** Shows every reading, message and result to the checkers, and collects what they find. */
export class Watch implements Scene {
  wrong = 0;
  violations = 0;
  readonly findings: Finding[] = [];
  readonly amounts = new Amounts(this);
  private readonly rounds = new Map<number, RoundEvidence>();
  /** Oldest first. */
  private readonly batches = new Map<string, KnownBatch>();
  private readonly history = new ResultHistory(this);
  private readonly watchers: { [Name in CheckerName]: Checker<Name> };
  private readonly checkers: Omit<Checker, 'sent'>[];
  private readonly startedAt: number;
  private keptRounds = KEPT_ROUNDS.most;
  private forgottenBelow = 0;
  private closedBelow = 0;

  /** Without `diskOf`, the checkers that need a simulated disk are left out. */
  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    readonly longestLagMs: number,
    diskOf?: DiskOf,
  ) {
    this.startedAt = clock.now();
    this.watchers = {
      singleUse: singleUse(this),
      sealedSet: sealedSet(this, diskOf),
      rosters: rosters(this),
      history: this.history,
      amounts: this.amounts,
      attendance: attendance(this),
      oneSlot: oneSlot(this),
      freshness: freshness(this),
      durability: diskOf ? durability(this, diskOf) : {},
      erasure: diskOf ? erasure(this, diskOf) : {},
    };
    this.checkers = [
      exactSum(this),
      ...Object.values(this.watchers),
      ...(diskOf ? [retirement(this, diskOf), parcels(this, diskOf)] : []),
    ];
  }

  now(): number {
    return this.clock.now();
  }

  round(round: number): RoundEvidence | undefined {
    if (round >= this.forgottenBelow && !this.rounds.has(round)) this.rounds.set(round, new RoundEvidence());
    return this.rounds.get(round);
  }

  batchOf(round: number): KnownBatch {
    const batch =
      this.batches.get(this.rounds.get(round)?.batch ?? '') ??
      [...this.batches.values()].findLast(({ manifest }) => manifest.firstRound <= round);
    invariant(batch, 'every round has a batch');
    return batch;
  }

  flag(rule: Rule, text: string): void {
    if (rule === 'exact-sum') this.wrong++;
    else this.violations++;
    // A rule that is broken all the time must not crowd out the first sign of another.
    if (this.findings.length >= MAX_FINDINGS && this.findings.some((finding) => finding.rule === rule)) return;
    this.findings.push({ rule, atMs: Math.round(this.clock.now() - this.startedAt), text });
  }

  dealt(dealt: DealtBatch): void {
    const batch = new KnownBatch(dealt);
    this.batches.set(batch.id, batch);
    const roundBytes = batch.places.size * (EVIDENCE_BYTES_PER_DEVICE + 12 * dealt.manifest.layout.symbols);
    this.keptRounds = Math.min(this.keptRounds, Math.max(KEPT_ROUNDS.least, Math.floor(EVIDENCE_BYTES / roundBytes)));
  }

  /** Call before the node can spend any of the batch. */
  installed(node: NodeId, id: string, disk: Disk): void {
    const batch = this.batches.get(id);
    if (!batch) return;
    if (node.role === 'relay') batch.copyRelayKeys(node.name, disk);
    for (const checker of this.checkers) checker.installed?.(node, batch);
  }

  dealerStores(disk: MemoryDisk): void {
    for (const checker of this.checkers) checker.dealerStores?.(disk);
  }

  started(node: NodeId): void {
    for (const checker of this.checkers) checker.started?.(node);
  }

  woke(device: string, round: number): void {
    for (const checker of this.checkers) checker.woke?.(device, round);
  }

  heard(device: string, round: number): void {
    for (const checker of this.checkers) checker.heard?.(device, round);
  }

  refusedReading(device: string, batch: string, round: number): void {
    for (const checker of this.checkers) checker.refusedReading?.(device, batch, round);
  }

  /** `values` are by channel name. */
  took(device: string, round: number, values: Reading): void {
    this.round(round)?.readings.set(device, values);
    for (const checker of this.checkers) checker.took?.(device, round);
  }

  /** Returns the decoded message. */
  sent(from: NodeId, bytes: Uint8Array, to?: string): Message | null {
    const way = directionOf(from, bytes, to);
    const message = decodeTravelling(way, bytes);
    if (!message) this.flag('well-formed', `${from.role} ${from.name} sent a malformed message`);
    // A parcel's messages belong to no round.
    const batch = message && !isParcelMessage(bytes) ? this.batches.get(message.batch) : undefined;
    const evidence = message && batch && this.round(message.round);
    if (!message || !batch || !evidence) return message;
    const sending = { from, to, batch, evidence };
    const watched: Partial<Record<Message['type'], readonly CheckerName[]>> = WATCHED[way];
    for (const name of watched[message.type] ?? []) this.watchers[name].sent?.(message as never, sending);
    evidence.add(message, sending);
    return message;
  }

  /** A roster that reaches the relays from someone other than the server. */
  forged(roster: RosterMessage): void {
    this.round(roster.round)?.addRoster(roster);
  }

  published(result: RoundResult): void {
    for (const checker of this.checkers) checker.published?.(result);
    const evidence = this.round(result.round);
    if (evidence) evidence.publishedAt = this.now();
  }

  /** Returns the results that were stored just before a crash, and so never published. */
  serverStarted(stored: StoredResults): RoundResult[] {
    return this.history.compare(stored);
  }

  serverRestored(copy: Disk): void {
    for (const checker of this.checkers) checker.serverRestored?.(copy);
  }

  nodeBroke({ role, name }: NodeId, error: Error): void {
    // Batch ids differ from run to run, and the same seed must give the same words.
    const cause = error.message.replace(/\b[0-9a-f]{16}\b/g, 'ID');
    this.flag('node-runs', `${role} ${name} had to stop: ${cause}`);
  }

  forgetOldRounds(latest: number): void {
    const below = (this.forgottenBelow = Math.max(this.forgottenBelow, latest - this.keptRounds));
    this.closeRounds(below);
    for (const [id, { manifest }] of this.batches) if (lastRound(manifest) < below) this.batches.delete(id);
  }

  /** `nodes` are those that run. The server does not. */
  atRest(nodes: NodeId[], serverDisk: Disk): void {
    for (const checker of this.checkers) checker.atRest?.(nodes);
    this.history.compare((after) => new ResultLog(serverDisk, 'read').read({ after }), Infinity);
    this.closeRounds(Infinity);
  }

  private closeRounds(below: number): void {
    // During a long catch-up many rounds wait, and few fall due at a time.
    const few = below - this.closedBelow < this.rounds.size;
    const due = few
      ? Array.from({ length: below - this.closedBelow }, (_, at) => this.closedBelow + at)
      : [...this.rounds.keys()];
    this.closedBelow = below;
    for (const round of due) {
      const evidence = this.rounds.get(round);
      if (!evidence || round >= below) continue;
      for (const checker of this.checkers) checker.closing?.(round, evidence);
      this.rounds.delete(round);
    }
  }
}
