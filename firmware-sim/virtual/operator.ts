import { dealBatch, type DealtBatch } from '../../dealer/deal/deal.js';
import { batchFiles, lastRound } from '../../protocol/batch/node-keys.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { grouped } from '../../protocol/text/wording.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { HushsumError } from '../../scheme/error.js';
import type { Watch } from '../checkers/watch.js';
import type { NodeId, Refill } from '../conditions.js';
import { keyCost } from '../key-cost.js';
import { MemoryDisk } from '../memory-disk.js';
import { withPeriod, type Simulation } from '../simulation.js';
import { membersOf, type Site } from './site.js';

/** Keys are dealt in batches of about this size, so a long run needs no more memory than a short one. */
const BATCH_BYTES = 32 * 2 ** 20;
/** In a large fleet a batch's node files take about this much anyway, so smaller batches would save nothing. */
const BATCH_BYTES_PER_DEVICE = 1500;
const MAX_BATCH_ROUNDS = 1000;
/** The most that one batch may take. Nodes hold spent batches for a while, so memory is a multiple of this. */
const MAX_BATCH_BYTES = 512 * 2 ** 20;
/** A device's journal is compacted at 32 KiB, and briefly exists twice. */
const DEFAULT_FLASH_BYTES = 64 * 1024;
const FLASH_BYTES_PER_SYMBOL = 10;
/** A takeover is dealt this many rounds before its predecessor ends, and starts halfway there. */
const TAKEOVER_LEAD = 4;

function batchRoundsOf({ fleet, rounds, conditions }: Simulation): number {
  const { bytesPerRound } = keyCost(fleet);
  const budget = Math.max(BATCH_BYTES, BATCH_BYTES_PER_DEVICE * deviceCount(fleet));
  const affordable = Math.max(1, Math.floor(budget / bytesPerRound));
  const batchRounds = conditions.batchRounds ?? Math.min(rounds + 1, affordable, MAX_BATCH_ROUNDS);
  const bytes = batchRounds * bytesPerRound;
  if (bytes <= MAX_BATCH_BYTES) return batchRounds;
  throw new HushsumError(
    `One batch of keys would take ${grouped(Math.ceil(bytes / 2 ** 20))} MiB, and a simulation holds at most ${MAX_BATCH_BYTES / 2 ** 20} in memory. Use fewer devices, shorter vectors or a lower batchRounds.`,
    'too-large',
  );
}

/** The person who runs the fleet: deals batch after batch with the production dealer, and adds and removes machines. */
export class Operator {
  /** The newest last. The server's files are kept for a restore. */
  readonly batches: (DealtBatch & { serverFiles: MemoryDisk })[] = [];
  private readonly batchRounds: number;
  /** The batches to come. The last repeats. */
  private readonly plan: Refill[];
  /** How many batches have had the machines that they leave out switched off. */
  private begun = 1;

  constructor(
    private readonly simulation: Simulation,
    private readonly site: Site,
    private readonly watch: Watch,
  ) {
    this.batchRounds = batchRoundsOf(simulation);
    this.plan = [{ fleet: simulation.fleet }, ...(simulation.conditions.refills ?? [])];
  }

  get lastRound(): number {
    const newest = this.batches.at(-1);
    return newest ? lastRound(newest.manifest) : 0;
  }

  /** Whether it is time for a refill, now that the fleet has reached `round`. */
  isDue(round: number): boolean {
    return round + (this.plan[this.batches.length]?.takeover ? TAKEOVER_LEAD : 0) >= this.lastRound;
  }

  async refill(round: number): Promise<void> {
    const { signal, conditions } = this.simulation;
    const next = this.plan[this.batches.length] ?? { fleet: this.plan.at(-1)!.fleet };
    const fleet = withPeriod(next.fleet);
    const early = round + TAKEOVER_LEAD / 2;
    const request = {
      rounds: this.batchRounds,
      after: this.batches.at(-1)?.manifest,
      fromRound: next.takeover && early <= this.lastRound ? early : undefined,
      signal,
    };
    const folders = new Map<string, MemoryDisk>();
    const diskFor = (folder: string): MemoryDisk =>
      folders.get(folder) ?? folders.set(folder, new MemoryDisk()).get(folder)!;
    const filesOf = ({ role, name }: NodeId): MemoryDisk => diskFor(nodeFolder(role, name));
    // Every link is simulated alike, whichever broker it would pass through.
    const embedded: Fleet = { ...fleet, server: { ...fleet.server, broker: 'embedded' } };
    const dealt = await dealBatch(embedded, request, diskFor);
    this.batches.push({ ...dealt, serverFiles: filesOf(this.site.server) });
    this.watch.dealt(dealt, filesOf);

    const flashBytes =
      conditions.flashBytes ?? DEFAULT_FLASH_BYTES + FLASH_BYTES_PER_SYMBOL * dealt.manifest.layout.symbols;
    for (const id of membersOf(fleet)) {
      const known = this.batches.length > 1 ? this.site.find(id) : undefined;
      const node = known ?? this.site.add(id);
      if (id.role === 'device') node.spareBytes = Math.max(flashBytes, known?.spareBytes ?? 0);
      node.install(filesOf(id));
      folders.delete(nodeFolder(id.role, id.name));
      if (!known) node.boot();
    }
  }

  /** Once a batch has given a result, the machines that neither it nor a later one names are taken away. */
  published(round: number): void {
    const { batches, site } = this;
    for (; (batches[this.begun]?.manifest.firstRound ?? Infinity) <= round; this.begun++) {
      const members = batches.slice(this.begun).flatMap(({ manifest }) => membersOf(manifest.fleet));
      const named = new Set(members.map((id) => site.find(id)));
      for (const node of site.nodes) if (!named.has(node)) site.switchOff(node);
    }
  }

  /** Gives a copy of the server's folder the batches that were dealt since it was made. */
  topUp(copy: MemoryDisk): void {
    const newestHeld = this.batches.findLastIndex(({ batch }) => copy.exists(batchFiles(batch).node));
    for (const { serverFiles } of this.batches.slice(newestHeld + 1)) copy.install(serverFiles);
  }
}
