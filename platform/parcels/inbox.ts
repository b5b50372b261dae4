// Takes up the parcels that a command has put into the server's folder.
import { ParcelRefusal } from '../../protocol/parcels/refusal.js';
import type { Host } from '../node/driver.js';
import type { Depot } from './depot.js';
import { bundlesIn, INBOX, sizeOf } from './papers.js';

const RETRY_MS = 30_000;
const KEPT_REFUSALS = 10;

export class Inbox {
  /** When to look next. */
  lookAt = Infinity;
  /** By path, until a later try succeeds. */
  private readonly refused = new Map<string, string>();
  private inHand = 0;

  constructor(
    private readonly host: Host,
    private readonly depot: Depot,
    private readonly isInstalled: (batch: string) => boolean,
  ) {}

  get refusals(): string[] {
    return [...this.refused.values()];
  }

  get waiting(): boolean {
    return bundlesIn(this.host.disk, INBOX).length > 0;
  }

  /** One stage of one bundle at a time. Each parcel leaves the inbox unless room was lacking. */
  look(): void {
    const { disk } = this.host;
    this.lookAt = Infinity;
    const [bundle] = this.inHand > 0 ? [] : bundlesIn(disk, INBOX);
    if (!bundle) return;
    const { folder, batch, stages } = bundle;
    const nodes = stages.find((stage) => stage.length > 0) ?? [];
    let waitMs = 0;
    if (nodes.length === 0) {
      disk.remove(folder);
      this.lookAt = this.host.now();
    }
    this.inHand = nodes.length;
    for (const node of nodes) {
      const path = `${folder}/${node}.parcel`;
      this.depot.adopt({ batch, node, size: sizeOf(disk, path) }, path, (arrival) => {
        this.refused.delete(path);
        // A command that was interrupted hands everything over again.
        if (arrival instanceof ParcelRefusal && !(arrival.reason === 'replayed' && this.isInstalled(batch))) {
          const text = `Refused the parcel of batch ${batch} for ${node}: ${arrival.message}.`;
          this.host.notice('warn', 'parcel-refused', text);
          this.refused.set(path, text);
          for (const old of [...this.refused.keys()].slice(0, -KEPT_REFUSALS)) this.refused.delete(old);
          if (arrival.reason === 'no-room') waitMs = RETRY_MS;
        }
        if (--this.inHand === 0) this.lookAt = this.host.now() + waitMs;
      });
    }
  }
}
