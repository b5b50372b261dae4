import type { Host } from '../../platform/node/driver.js';
import { deviceCount } from '../../protocol/fleet/fleet.js';
import type { Message } from '../../protocol/wire/messages.js';
import { setSize, splitByCluster, unpackSet, type MemberSet, type Roster } from '../../protocol/wire/roster.js';
import { addInto } from '../../scheme/kernels/kernels.js';
import { counted, listNames } from '../../protocol/text/wording.js';
import type { ServerBatch } from './batches.js';
import { Download } from './download.js';
import { Phase, type Send } from './phase.js';

/** The first half of a round: announces it and adds up the relays' sums. */
export class Collection extends Phase {
  readonly roster: Roster;
  /** ΣY over the roster's relays. */
  readonly total: Uint32Array;
  private readonly sets: MemberSet[];
  private readonly downloads = new Map<number, Download<MemberSet>>();
  /** The relays known to have this round on disk. */
  private readonly stored = new Set<number>();
  private readonly deadlineAt: number;

  constructor(host: Host, batch: ServerBatch, round: number, send: Send) {
    super(host, batch, round, send);
    this.deadlineAt = host.now() + batch.keys.deadlineMs;
    this.endsAt = this.deadlineAt + batch.keys.graceMs;
    const devices = new Uint8Array(deviceCount(batch.manifest.fleet));
    this.roster = { relays: new Uint8Array(batch.relays.length), devices };
    this.sets = splitByCluster(devices, batch.clusterSizes);
    this.total = new Uint32Array(batch.keys.symbols);
  }

  /** The relays that have shown signs of life in this round. */
  get alive(): ReadonlySet<number> {
    return this.stored;
  }

  /** Why the round cannot go on with what has come, if it cannot. */
  obstacle(): string | undefined {
    const { recovery, threshold, minDevices, relays } = this.batch.manifest.fleet;
    const reported = setSize(this.roster.devices);
    const shortfall = this.shortfall();
    const detail = shortfall === '' ? '' : ` (${shortfall})`;
    if (!recovery) {
      if (reported === this.roster.devices.length) return undefined;
      const missing = relays.flatMap(({ devices }, place) => devices.filter((_, index) => !this.sets[place]![index]));
      return `without recovery every device must report; missing: ${listNames(missing)}${detail}`;
    }
    // Invariant 2: a roster is announced only once k relays have the round on disk.
    if (this.stored.size < threshold) {
      return `only ${this.stored.size} of ${relays.length} relays took part, and ${threshold} are needed${detail}`;
    }
    return reported < minDevices
      ? `only ${counted(reported, 'device')} reported, and minDevices is ${minDevices}${detail}`
      : undefined;
  }

  protected question(): Message {
    const remainingMs = Math.max(0, Math.floor(this.deadlineAt - this.host.now()));
    return { type: 'open', batch: this.batch.keys.batch, round: this.round, remainingMs };
  }

  protected take(place: number, message: Message): boolean {
    if (message.type !== 'opened' && message.type !== 'sealed' && message.type !== 'sum') return false;
    this.stored.add(place);
    if (message.type === 'opened') return true;
    const { keys, clusterSizes, spareVectors } = this.batch;
    const download = this.downloads.get(place) ?? new Download<MemberSet>(this.batch);
    this.downloads.set(place, download);
    let sound: boolean;
    if (message.type === 'sum') {
      sound = download.take(message.chunk, message.symbols);
    } else {
      download.heading ??= unpackSet(message.devices, clusterSizes[place]!) ?? undefined;
      sound = download.heading !== undefined;
    }
    if (!sound) this.drop(place, 'bad-symbols', 'its set or sum has the wrong length, or a symbol out of range');
    const { heading: set, vector } = download;
    // Without recovery, a relay that misses a device names who reported and sends no sum.
    if (sound && set && (vector || (!keys.recovery && set.includes(0)))) {
      if (vector) {
        addInto(this.total, vector, keys.prime);
        spareVectors.push(vector);
      }
      this.roster.relays[place] = 1;
      this.sets[place]!.set(set);
      this.awaited.delete(place);
      this.downloads.delete(place);
    }
    this.acknowledge(place, 'sumProgress', download.next);
    return true;
  }

  protected heeds(): boolean {
    return true;
  }
}
