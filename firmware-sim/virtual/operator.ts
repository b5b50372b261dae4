import { batchFiles, lastRound } from '../../protocol/batch/node-keys.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { MAX_CHUNK_BYTES } from '../../protocol/parcels/traffic.js';
import { grouped } from '../../protocol/text/wording.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import { HushsumError } from '../../scheme/error.js';
import { Chance } from '../chance.js';
import type { Watch } from '../checkers/watch.js';
import type { NodeId, Refill } from '../conditions.js';
import { copyFolder } from '../folders.js';
import { keyCost } from '../key-cost.js';
import type { MemoryDisk } from '../memory-disk.js';
import { withPeriod, type Simulation } from '../simulation.js';
import type { Upkeep } from '../tally.js';
import { byHand, ByParcel, type Dealing } from './dealing.js';
import type { VirtualNode } from './node.js';
import { membersOf, type Site } from './site.js';
import { isStranded, type PastBatch } from './stranded.js';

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
/** A takeover starts this many rounds after it is dealt. */
const TAKEOVER_LEAD = 2;
/** Parcels are dealt when this share of a batch is left, as `refill --if-low` does. */
const LOW_SHARE = 0.2;
const LOOK_MS = 30_000;
/** What the largest chunk of a parcel takes, with its retries, on a link that loses every other round trip. */
const CHUNK_MS = 10_000;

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
  /** The newest last. The server's files are kept for a restore, if they all come by hand. */
  readonly batches: (PastBatch & { serverFiles?: MemoryDisk })[] = [];
  private readonly batchRounds: number;
  private readonly dealing: Dealing;
  private readonly planned: Refill[];
  private fleet: Fleet;
  /** A takeover is wanted now, with new machines for these nodes. */
  private urgent?: NodeId[];
  /** That takeover also takes fresh keys to these machines. */
  private stranded: NodeId[] = [];
  /** The server was restored from a copy that cannot find its way back by parcel. */
  private serverAdrift = false;
  private lookAt = 0;
  private visits = 0;
  /** Machines that no batch to come names, each with the sequence number of the batch that left it out. */
  private readonly leaving = new Map<VirtualNode, number>();
  private begun = 1;

  constructor(
    private readonly simulation: Simulation,
    private readonly site: Site,
    private readonly watch: Watch,
  ) {
    const { conditions, seed, signal, fleet } = simulation;
    this.batchRounds = batchRoundsOf(simulation);
    this.fleet = fleet;
    this.planned = [{ fleet }, ...(conditions.refills ?? [])];
    this.dealing = conditions.parcels
      ? new ByParcel(conditions, new Chance(seed, 'dealer'), watch, signal)
      : byHand(signal);
  }

  get lastRound(): number {
    const newest = this.batches.at(-1);
    return newest ? lastRound(newest.manifest) : 0;
  }

  /** How long relays may take to fetch one batch, for which a server may have to wait with its rounds. */
  get transferMs(): number {
    const { conditions, fleet } = this.simulation;
    const bytes = conditions.parcels ? this.batchRounds * keyCost(fleet).relayBytesPerRound : 0;
    return CHUNK_MS * Math.floor(bytes / MAX_CHUNK_BYTES);
  }

  get crashes(): number {
    return this.dealing instanceof ByParcel ? this.dealing.crashes : 0;
  }

  /** Null where batches are only the simulator's way of saving memory. */
  get upkeep(): Upkeep | null {
    const { batchRounds, parcels } = this.simulation.conditions;
    return batchRounds === undefined && !parcels ? null : { refills: this.batches.length - 1, visits: this.visits };
  }

  /** Those of the newest batch. A device that is about to join has no machine until its batch is dealt. */
  private get members(): NodeId[] {
    const newest = this.batches.at(-1);
    return newest ? membersOf(newest.manifest.fleet) : [];
  }

  /** The members of the newest batch that have yet to load it. */
  get lacking(): NodeId[] {
    const { batch = '' } = this.batches.at(-1) ?? {};
    return this.members.filter((id) => !this.site.get(id).batches.includes(batch));
  }

  /** Now and then, finds the nodes that no parcel can reach, and has fresh keys carried to them as `status` advises. */
  lookAround(round: number, now: number): void {
    if (!this.simulation.conditions.parcels || now < this.lookAt) return;
    this.lookAt = now + LOOK_MS;
    const { batches, site } = this;
    if (this.serverAdrift) return this.replace([site.server]);
    this.stranded = this.members.filter((id) => isStranded(site.get(id), { batches, site, round }));
    if (this.stranded.length > 0) this.urgent ??= [];
  }

  /** Whether it is time for a refill, now that the fleet has reached `round`. */
  isDue(round: number): boolean {
    const byParcel = this.simulation.conditions.parcels ? Math.ceil(LOW_SHARE * this.batchRounds) : 0;
    const lead = Math.max(byParcel, this.planned[0]?.takeover ? 2 * TAKEOVER_LEAD : 0);
    return this.urgent !== undefined || round + Math.min(lead, this.batchRounds - 1) >= this.lastRound;
  }

  /** A new device joins a cluster, in a takeover. */
  join(device: string, relay: string): void {
    const relays = this.fleet.relays.map((each) =>
      each.name === relay ? { ...each, devices: [...each.devices, device] } : each,
    );
    const { recovery, minDevices } = this.fleet;
    this.fleet = { ...this.fleet, relays, minDevices: minDevices + Number(!recovery) };
    this.urgent ??= [];
  }

  /** These machines are gone with their folders. New ones take their places, in a takeover. */
  replace(nodes: NodeId[]): void {
    this.urgent = [...(this.urgent ?? []), ...nodes];
  }

  /** Somebody goes to a machine for another reason than keys. */
  visit(): void {
    this.visits++;
  }

  async refill(round: number): Promise<void> {
    const { site, stranded, urgent = [] } = this;
    const newServer = urgent.includes(site.server);
    const next = this.urgent ? { fleet: this.fleet, takeover: true } : this.planned.shift();
    [this.urgent, this.stranded] = [undefined, []];
    const given = (this.fleet = withPeriod(next?.fleet ?? this.fleet));
    // Every link is simulated alike, whichever broker it would pass through.
    const fleet: Fleet = { ...given, server: { ...given.server, broker: 'embedded' } };
    // A server that waits for stranded relays opens no round before the takeover, and a new one knows no round.
    const lead = newServer ? Infinity : stranded.length > 0 ? 1 : TAKEOVER_LEAD;
    const fromRound = next?.takeover ? Math.min(round + lead, this.lastRound) : undefined;
    const request = { rounds: this.batchRounds, after: this.batches.at(-1)?.manifest, fromRound };
    const { folders, parcels, ...dealt } = await this.dealing.deal(
      fleet,
      request,
      [...urgent, ...stranded].map(({ role, name }) => `${role}s/${name}`),
    );
    if (newServer) this.emptyServer();
    const serverFiles = parcels ? undefined : folders.get(nodeFolder('server'));
    const carried = new Set(folders.keys());
    this.batches.push({ ...dealt, serverFiles, carried });
    this.watch.dealt(dealt);

    const isFirst = this.batches.length === 1;
    const flashBytes = DEFAULT_FLASH_BYTES + FLASH_BYTES_PER_SYMBOL * dealt.manifest.layout.symbols;
    for (const id of urgent) if (id !== site.server) site.switchOff(site.get(id));
    for (const id of membersOf(fleet)) {
      const files = folders.get(nodeFolder(id.role, id.name));
      folders.delete(nodeFolder(id.role, id.name));
      if (!files) continue;
      const known = isFirst || site.find(id)?.retired ? undefined : site.find(id);
      const node = known ?? site.add(id);
      if (id.role === 'device') node.spareBytes = this.spareBytes(Math.max(flashBytes, known?.spareBytes ?? 0));
      node.install(files);
      if (!known || (newServer && node === site.server)) node.boot();
      if (!isFirst) this.visits++;
    }
    if (parcels) site.server.install(parcels);
  }

  /** Once a batch has given a result, the machines that neither it nor a later one names are taken away. */
  published(round: number): void {
    const { batches, site, leaving } = this;
    for (; (batches[this.begun]?.manifest.firstRound ?? Infinity) <= round; this.begun++) {
      const members = batches.slice(this.begun).flatMap(({ manifest }) => membersOf(manifest.fleet));
      const named = new Set(members.map((id) => site.find(id)));
      for (const node of site.nodes) if (!named.has(node) && !leaving.has(node)) leaving.set(node, this.begun + 1);
    }
    for (const [node, sequence] of leaving) {
      // A relay that leaves is kept until the devices that move from it have their parcels, as `refill` advises.
      const needed = node.role === 'relay' && this.simulation.conditions.parcels;
      if (
        needed &&
        [...site.devices.values()].some(
          (device) => !device.retired && !leaving.has(device) && device.sequence < sequence,
        )
      )
        continue;
      site.switchOff(node);
      leaving.delete(node);
    }
  }

  /**
   * A copy of the server's folder lacks the batches that were dealt since. Their parcels are gone, so it needs another.
   * If they changed its relays, its address or its keys, it is replaced, as its log and `refill` advise.
   */
  topUp(copy: MemoryDisk): void {
    const held = this.batches.findLastIndex(({ batch }) => copy.exists(batchFiles(batch).node));
    const terms = ({ server, relays }: Fleet): string =>
      JSON.stringify([server.address, relays.map(({ name }) => name)]);
    const known = terms(this.batches[held]?.manifest.fleet ?? this.fleet);
    for (const batch of this.batches.slice(held + 1)) {
      if (batch.serverFiles) copy.install(batch.serverFiles);
      else if (batch.carried.has(nodeFolder('server')) || terms(batch.manifest.fleet) !== known)
        this.serverAdrift = true;
      else this.urgent ??= [];
      batch.lost = true;
    }
  }

  /** Stops the server, and leaves it only its results. */
  private emptyServer(): void {
    const { server } = this.site;
    this.serverAdrift = false;
    for (const batch of this.batches) batch.lost = true;
    server.reformat((old) => copyFolder(old, 'results', 'results'));
    this.watch.serverRestored(server.disk);
  }

  /** A parcel needs room too, and how much is not the flash's fault. */
  private spareBytes(usual: number): number {
    const { flashBytes, parcels } = this.simulation.conditions;
    return flashBytes ?? (parcels ? Infinity : usual);
  }
}
