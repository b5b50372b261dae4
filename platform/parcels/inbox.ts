// Takes up the parcels that a command has put into the server's folder.
import { ParcelRefusal } from '../../protocol/parcels/refusal.js';
import { HushsumError } from '../../scheme/error.js';
import type { Host } from '../node/driver.js';
import type { Arrival, Depot } from './depot.js';
import { bundlesIn, INBOX, sizeOf, type AnyKeyring, type Bundle } from './papers.js';

const RETRY_MS = 30_000;
const KEPT_REFUSALS = 10;

export class Inbox {
  /** When to look next. */
  lookAt = Infinity;
  /** By path, until a later try succeeds. */
  private readonly refused = new Map<string, string>();
  private inHand = 0;
  private waitMs = 0;

  constructor(
    private readonly host: Host,
    private readonly keyring: AnyKeyring,
    private readonly depot: Depot,
  ) {}

  get refusals(): string[] {
    return [...this.refused.values()];
  }

  get waiting(): boolean {
    return this.attempt(() => this.next()) !== undefined;
  }

  /** One stage of one bundle at a time. Each parcel leaves the inbox unless room was lacking. */
  look(): void {
    this.lookAt = Infinity;
    if (this.inHand === 0) this.attempt(() => this.takeStage(this.next()));
  }

  /** A bundle that `keys add` is copying has no parcel for the server, and waits for its batch. */
  private next(): Bundle | undefined {
    return bundlesIn(this.host.disk, INBOX).find(
      ({ sequence, stages }) => stages[0].length > 0 || sequence <= this.keyring.newest.sequence,
    );
  }

  private takeStage(bundle: Bundle | undefined): void {
    if (!bundle) return;
    const { disk } = this.host;
    const { folder, batch, stages } = bundle;
    const nodes = stages.find((stage) => stage.length > 0) ?? [];
    const parcels = nodes.map((node) => ({ batch, node, size: sizeOf(disk, `${folder}/${node}.parcel`) }));
    [this.inHand, this.waitMs] = [parcels.length, 0];
    for (const parcel of parcels) {
      const path = `${folder}/${parcel.node}.parcel`;
      this.depot.adopt(parcel, path, (arrival) => this.onTaken(bundle, parcel.node, path, arrival));
    }
    if (parcels.length > 0) return;
    disk.remove(folder);
    this.lookAt = this.host.now();
  }

  private onTaken({ folder, batch, stages }: Bundle, node: string, path: string, arrival: Arrival): void {
    this.refused.delete(path);
    // A command that was interrupted hands everything over again.
    if (arrival instanceof ParcelRefusal && !(arrival.reason === 'replayed' && this.keyring.byId(batch))) {
      this.refuse(path, `Refused the parcel of batch ${batch} for ${node}: ${arrival.message}.`);
      if (arrival.reason === 'no-room') this.waitMs = RETRY_MS;
      // Without its own parcel the server has no list of the others.
      else if (stages[0].includes(node) && !this.keyring.byId(batch)) this.host.disk.remove(folder);
    }
    if (--this.inHand === 0) this.lookAt = this.host.now() + this.waitMs;
  }

  /** An inbox that cannot be read must not stop the rounds. */
  private attempt<Result>(work: () => Result): Result | undefined {
    try {
      const result = work();
      this.refused.delete(INBOX);
      return result;
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      this.refuse(INBOX, error.message);
      return undefined;
    }
  }

  private refuse(path: string, text: string): void {
    this.host.notice('warn', 'parcel-refused', text);
    this.refused.set(path, text);
    for (const old of [...this.refused.keys()].slice(0, -KEPT_REFUSALS)) this.refused.delete(old);
  }
}
