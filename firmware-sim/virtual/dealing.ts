// The two ways in which a simulated operator deals a batch: into folders that are all carried, or into parcels.
import { planBatch, type BatchRequest } from '../../dealer/deal/batch-plan.js';
import { dealBatch, dealPlan, type DealtBatch } from '../../dealer/deal/deal.js';
import { DealerFolder, startDealerFolder } from '../../dealer/refill/dealer-folder.js';
import { recipientsOf } from '../../dealer/refill/recipients.js';
import { Shipment } from '../../dealer/refill/shipment.js';
import { bundleName, INBOX, type Bundle } from '../../platform/parcels/papers.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { invariant } from '../../scheme/error.js';
import type { Chance } from '../chance.js';
import type { Watch } from '../checkers/watch.js';
import type { Conditions } from '../conditions.js';
import { copyFolder } from '../folders.js';
import { MemoryDisk, type DiskHost } from '../memory-disk.js';
import { membersOf } from './site.js';

export interface Dealt extends DealtBatch {
  /** What is carried to nodes, by their path in a dealer's output. */
  folders: Map<string, MemoryDisk>;
  /** What goes into the server's folder for it to pass on. */
  parcels?: MemoryDisk;
}

export interface Dealing {
  /** `carry` names the nodes whose folders are lost. */
  deal(fleet: Fleet, request: BatchRequest, carry: string[]): Promise<Dealt>;
}

function onePerFolder(): { folders: Dealt['folders']; diskFor: (folder: string) => MemoryDisk } {
  const folders = new Map<string, MemoryDisk>();
  return { folders, diskFor: (folder) => folders.get(folder) ?? folders.set(folder, new MemoryDisk()).get(folder)! };
}

export function byHand(signal?: AbortSignal): Dealing {
  return {
    async deal(fleet, request) {
      const { folders, diskFor } = onePerFolder();
      return { ...(await dealBatch(fleet, { ...request, signal }, diskFor)), folders };
    },
  };
}

/** Unwinds a dealer that has crashed. */
const HALT = new Error('the simulated dealer has crashed');
/** The commit and the handing over take about this many writes and syncs, at the end of a run. */
const LAST_STEPS = 30;
const MAX_CRASHES = 3;

/** Runs `hushsum refill`'s steps on simulated disks, and runs them again after each crash. */
export class ByParcel implements Dealing, DiskHost {
  crashes = 0;
  private readonly disk = new MemoryDisk('dealer');
  private steps = 0;
  private stepsPerRun = 4 * LAST_STEPS;
  private crashAt = Infinity;

  constructor(
    private readonly conditions: Conditions,
    private readonly chance: Chance,
    private readonly watch: Watch,
    private readonly signal?: AbortSignal,
  ) {
    this.disk.host = this;
  }

  awaitSync(finish: () => void): void {
    finish();
  }

  step(): void {
    if (++this.steps >= this.crashAt) throw HALT;
  }

  async deal(fleet: Fleet, request: BatchRequest, carry: string[]): Promise<Dealt> {
    if (!request.after) return this.provision(fleet, request);
    const { chance, conditions, disk } = this;
    const [out, parcels] = [new MemoryDisk('out'), new MemoryDisk()];
    out.host = this;
    for (let crashes = 0; ; crashes++) {
      const from = chance.pick([1, Math.max(1, this.stepsPerRun - LAST_STEPS)]);
      const crashing = crashes < MAX_CRASHES && chance.happens(conditions.dealerCrash);
      [this.steps, this.crashAt] = [0, crashing ? chance.whole(from, this.stepsPerRun) : Infinity];
      try {
        const dealt = await this.refill(fleet, request, carry, { out, parcels });
        if (crashes === 0) this.stepsPerRun = this.steps;
        const paths = membersOf(fleet).map(({ role, name }) => nodeFolder(role, name));
        const carried = paths.filter((path) => out.exists(path));
        return { ...dealt, parcels, folders: new Map(carried.map((path) => [path, copyFolder(out, path)])) };
      } catch (error) {
        if (error !== HALT) throw error;
        this.crashes++;
        const killed = chance.happens(conditions.kills);
        for (const each of [disk, out]) each[killed ? 'kill' : 'powerCut'](chance);
      } finally {
        this.crashAt = Infinity;
      }
    }
  }

  private async provision(fleet: Fleet, request: BatchRequest): Promise<Dealt> {
    const { folders, diskFor } = onePerFolder();
    const plan = planBatch(fleet, request);
    const parcel = (): never => invariant(false, 'a first batch has no parcels') as never;
    const output = {
      folders: (folder: string, path: string, mode: 'read' | 'write' | 'create') => diskFor(folder).open(path, mode),
      parcel,
    };
    const shipment = new Shipment(plan, recipientsOf(fleet), output, false);
    const dealt = await dealPlan(plan, { signal: this.signal }, shipment);
    startDealerFolder(this.disk, dealt.manifest, shipment.finish(), false);
    return { ...dealt, folders };
  }

  private async refill(
    fleet: Fleet,
    request: BatchRequest,
    carry: string[],
    { out, parcels }: Record<'out' | 'parcels', MemoryDisk>,
  ): Promise<DealtBatch> {
    const dealer = new DealerFolder(this.disk);
    if (dealer.last.manifest.sequence === request.after?.sequence) {
      const options = { out, unfinished: { request: '', out: '' }, signal: this.signal };
      await dealer.deal(planBatch(fleet, request), dealer.recipients(fleet, carry), options);
    }
    dealer.publish(out);
    for (const bundle of dealer.undelivered) {
      this.expectCommitted(bundle);
      parcels.install(copyFolder(this.disk, bundle.folder, `${INBOX}/${bundleName(bundle)}`));
      dealer.delivered(bundle);
    }
    dealer.finish();
    this.watch.dealerStores(this.disk);
    return dealer.last;
  }

  /** Otherwise a power cut would have the dealer deal that batch number again, under the same chain keys. */
  private expectCommitted({ batch, sequence }: Bundle): void {
    const { last } = new DealerFolder(this.disk.durableCopy());
    if (last.batch === batch || last.manifest.sequence > sequence) return;
    this.watch.flag('durable-before-sent', `the dealer let the parcels of batch ${sequence} go before it was durable`);
  }
}
