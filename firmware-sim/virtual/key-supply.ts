import { dealBatch, type DealtBatch } from '../../dealer/deal/deal.js';
import { planBatch } from '../../dealer/deal/batch-plan.js';
import { storageBytes } from '../../dealer/plan/storage.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { lastRound } from '../../protocol/batch/node-keys.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import type { Conditions, NodeId } from '../conditions.js';
import { MemoryDisk } from '../memory-disk.js';

/** Keys are dealt in batches of about this size, so a long run needs no more memory than a short one. */
const BATCH_BYTES = 32 * 2 ** 20;
/** In a large fleet a batch's node files take about this much anyway, so smaller batches would save nothing. */
const BATCH_BYTES_PER_DEVICE = 1500;
const MAX_BATCH_ROUNDS = 1000;
/** The most that one batch may take. Nodes hold spent batches for a while, so memory is a multiple of this. */
const MAX_BATCH_BYTES = 512 * 2 ** 20;

/** The key bytes of the whole fleet for one round, and the symbols in a report. */
export function keyCost(fleet: Fleet): { bytesPerRound: number; symbols: number } {
  const { layout, design } = planBatch(fleet, { rounds: 1 });
  const { symbols, devices } = layout;
  const terms = { symbols, sourceKeyRate: design.sourceKeyRate, relays: fleet.relays.length, recovery: fleet.recovery };
  const [one, two] = [storageBytes({ ...terms, rounds: 1 }), storageBytes({ ...terms, rounds: 2 })];
  return { symbols, bytesPerRound: devices * (two.device - one.device) + terms.relays * (two.relay - one.relay) };
}

/** The operator's part: deals batch after batch with the production dealer, and keeps the server's for a restore. */
export class KeySupply {
  readonly symbols: number;
  /** The newest batch last. */
  readonly batches: (DealtBatch & { serverFiles: MemoryDisk })[] = [];
  private readonly batchRounds: number;

  constructor(
    private readonly fleet: Fleet,
    rounds: number,
    conditions: Conditions,
  ) {
    const { bytesPerRound, symbols } = keyCost(fleet);
    const budget = Math.max(BATCH_BYTES, BATCH_BYTES_PER_DEVICE * deviceCount(fleet));
    const affordable = Math.max(1, Math.floor(budget / bytesPerRound));
    this.symbols = symbols;
    this.batchRounds = conditions.batchRounds ?? Math.min(rounds + 1, affordable, MAX_BATCH_ROUNDS);
    const bytes = this.batchRounds * bytesPerRound;
    if (bytes <= MAX_BATCH_BYTES) return;
    throw new HushsumError(
      `One batch of keys would take ${grouped(Math.ceil(bytes / 2 ** 20))} MiB, and a simulation holds at most ${MAX_BATCH_BYTES / 2 ** 20} in memory. Use fewer devices, shorter vectors or a lower batchRounds.`,
      'too-large',
    );
  }

  get lastRound(): number {
    const newest = this.batches.at(-1);
    return newest ? lastRound(newest.manifest) : 0;
  }

  /** Deals the next batch. Each node's files can be taken once. */
  async deal(signal?: AbortSignal): Promise<DealtBatch & { take(node: NodeId): MemoryDisk }> {
    const folders = new Map<string, MemoryDisk>();
    const request = { rounds: this.batchRounds, after: this.batches.at(-1)?.manifest, signal };
    const dealt = await dealBatch(this.fleet, request, (folder) => folders.set(folder, new MemoryDisk()).get(folder)!);
    this.batches.push({ ...dealt, serverFiles: folders.get(nodeFolder('server', 'server'))! });
    return {
      ...dealt,
      take({ role, name }) {
        const folder = nodeFolder(role, name);
        const files = folders.get(folder)!;
        folders.delete(folder);
        return files;
      },
    };
  }
}
