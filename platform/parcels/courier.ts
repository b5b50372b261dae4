// Everything that a node does about parcels, as one machine beside the one that runs its rounds.
import type { FetchKey, PackingList } from '../../protocol/parcels/documents.js';
import type { Head } from '../../protocol/parcels/format.js';
import { RESTORE_ADVICE, type BatchProgress, type RefillState } from '../../protocol/parcels/progress.js';
import { isParcelMessage } from '../../protocol/parcels/traffic.js';
import { grouped, quote } from '../../protocol/text/wording.js';
import { isRunningLow } from '../keys/runway.js';
import type { Host, Machine } from '../node/driver.js';
import { Chores, RightOfWay } from './chores.js';
import { Depot } from './depot.js';
import { Fetcher, type Line } from './fetcher.js';
import { Inbox } from './inbox.js';
import { Installer } from './installer.js';
import type { AnyKeyring } from './papers.js';
import { Shelf } from './shelf.js';
import { Supplier, type Caller } from './supplier.js';
import { progressOf, Tally } from './tally.js';

export interface CourierPorts {
  /** The last round that this node has seen. */
  round(): number;
  /** On the server: whether it is still finding out from its relays which round that is. */
  starting?(): boolean;
  /** A batch has come into the keyring, or the fetch keys to admit have changed. */
  keysChanged(): void;
  /** Delivery is not promised. */
  toChild?(caller: Caller, message: Uint8Array): void;
  /** A child has installed a batch, and may have turned down the round that is open. */
  childRefilled?(name: string): void;
  /** @internal How much of the disk parcels leave free. */
  reserveBytes?: number;
}

/** What a node's links to its parent tell the courier. */
export interface ParcelEvents {
  fetchKey(): FetchKey | undefined;
  up(line: Line): void;
  down(line: Line): void;
  /** The node has closed the line itself, in the course of an input. */
  closed(line: Line): void;
  message(line: Line, payload: Uint8Array): void;
  roundSpoke(): void;
}

/** A relay tells the server of a change after a moment. In case that is lost it repeats itself, ever more rarely. */
const TELL_DELAY_MS = 200;
const FIRST_REPEAT_MS = 5000;
const LAST_REPEAT_MS = 3_600_000;

export class Courier implements Machine {
  readonly depot: Depot;
  private readonly installer: Installer;
  private readonly shelf: Shelf;
  private readonly chores: Chores;
  private readonly way: RightOfWay;
  private readonly fetcher: Fetcher;
  private readonly supplier: Supplier;
  private readonly tally: Tally;
  private readonly inbox: Inbox;
  private tellAt = Infinity;
  private repeatMs = FIRST_REPEAT_MS;
  private awaiting: (() => void)[] = [];
  private loaded = '';

  constructor(
    private readonly host: Host,
    private readonly keyring: AnyKeyring,
    private readonly ports: CourierPorts,
  ) {
    const { role } = keyring.newest;
    const installer = (this.installer = new Installer(host.disk, keyring, () => ports.round()));
    const chores = (this.chores = new Chores(host));
    const shelf = (this.shelf = new Shelf(host.disk, keyring, chores));
    const events = { installed: (head: Head) => this.onInstalled(head), shelfChanged: () => this.review() };
    this.way = new RightOfWay(host);
    this.depot = new Depot(host, keyring, { installer, shelf, chores }, events, ports.reserveBytes);
    this.fetcher = new Fetcher(host, installer, shelf, this.depot, () => this.tellSoon());
    this.tally = new Tally(shelf);
    this.inbox = new Inbox(host, keyring, this.depot);
    this.supplier = new Supplier(host, shelf, {
      send: (caller, message) => ports.toChild?.(caller, message),
      expects: (slot) => role === 'relay' && this.fetcher.expects(slot),
      suspect: (slot) => this.depot.recheck(slot),
      taken: (caller) => {
        this.tellSoon();
        // The relay may have had its say before the server had the batch.
        if (role === 'server') this.supplier.prompt(caller);
        ports.childRefilled?.(caller.name);
      },
      asked: () => {
        const behind = role === 'server' && this.behind;
        if (behind) host.notice('warn', 'server-behind', behind);
      },
      progress: (relay, message) => (role === 'server' ? this.tally.hear(relay, message) : undefined),
    });
    this.reload();
  }

  /** Every installed packing list, oldest first. */
  get lists(): readonly PackingList[] {
    return this.shelf.lists;
  }

  /** By child. A fresh key displaces the one before it, and a child that has left loses its own with its last round. */
  get fetchKeys(): Map<string, FetchKey> {
    const lists = [...this.shelf.racks.map(({ list }) => list), ...this.shelf.lists.slice(-1)];
    return new Map(lists.flatMap(({ children }) => children.map(({ name, fetch }) => [name, fetch] as const)));
  }

  /** Whether a child has proved that it has a batch, whichever key it is connected with. */
  hasTaken(child: string, batch: string): boolean {
    return this.shelf.rack(batch)?.children.get(child)?.state === 'taken';
  }

  /** Looks at the folder again, after the keyring has. */
  reload(): void {
    if (this.keyring.newest.role === 'server') this.inbox.lookAt = this.host.now();
    const batches = this.keyring.batches.map(({ keys }) => keys.batch).join();
    if (batches !== this.loaded) this.load();
    this.loaded = batches;
  }

  /** `run` brings an input to the node's driver. */
  uplinkEvents(run: (input: () => void) => void): ParcelEvents {
    return {
      fetchKey: () => this.installer.keys?.fetch,
      up: (line) =>
        run(() => {
          this.fetcher.connected(line);
          this.tellSoon();
        }),
      down: (line) => run(() => this.fetcher.gone(line)),
      closed: (line) => this.fetcher.gone(line),
      message: (line, payload) => run(() => this.fetcher.receive(line, payload)),
      roundSpoke: () => this.way.roundSpoke(),
    };
  }

  /** A child has subscribed. Returns whether it takes part in rounds under this key. */
  childConnected(caller: Caller): boolean {
    this.supplier.connected(caller);
    // Behind an external broker a relay cannot see that the server has come back.
    const { newest } = this.keyring;
    if (newest.role === 'server' && newest.parent && this.installer.keys) this.supplier.prompt(caller);
    return !caller.fetchOnly;
  }

  childGone(identity: string): void {
    this.supplier.gone(identity);
  }

  /** Returns whether the message is one for the rounds instead. Under a fetch key none is. */
  fromChild(caller: Caller, payload: Uint8Array): boolean {
    const forRounds = !caller.fetchOnly && !isParcelMessage(payload);
    if (forRounds) this.way.roundSpoke();
    else this.supplier.receive(caller, payload);
    return forRounds;
  }

  /** A round has begun, and its messages are about to come. */
  giveWay(): void {
    this.way.roundBegan();
  }

  /** This node's part in the latest round is done. */
  carryOn(): void {
    this.way.roundEnded();
  }

  /** Calls back once a parent has said what waits, and that has been installed or refused. */
  whenSettled(call: () => void): void {
    this.awaiting.push(call);
  }

  /** On the server: how far each batch has got. */
  progress(): BatchProgress[] {
    return this.tally.report(this.ports.round());
  }

  state(): RefillState {
    const { newest } = this.keyring;
    const { lineage, batch, sequence } = newest;
    const round = this.ports.round();
    const low = isRunningLow(this.keyring.roundsAfter(round), newest);
    const inbox = { waiting: this.inbox.waiting, refusals: this.inbox.refusals };
    const [starting, behind] = [this.ports.starting?.(), this.behind];
    return { lineage, batch, sequence, round, starting, behind, low, batches: this.progress(), inbox };
  }

  wakeAt(): number {
    if (this.ports.round() >= this.shelf.reviewAt || (this.awaiting.length > 0 && this.fetcher.settled))
      return -Infinity;
    const workAt = Math.max(this.way.freeAt, this.chores.waiting ? -Infinity : this.supplier.serveAt);
    return Math.min(workAt, this.fetcher.wakeAt(), this.supplier.wakeAt(), this.inbox.lookAt, this.tellAt);
  }

  tick(): void {
    const now = this.host.now();
    if (this.ports.round() >= this.shelf.reviewAt) {
      this.loadShelf();
      this.ports.keysChanged();
    }
    if (now >= this.inbox.lookAt) this.inbox.look();
    if ((this.chores.waiting || now >= this.supplier.serveAt) && this.way.take()) {
      this.chores.step();
      this.supplier.serve();
    }
    if (now >= this.tellAt) this.tell();
    this.fetcher.tick();
    this.supplier.tick();
    if (this.awaiting.length > 0 && this.fetcher.settled) for (const call of this.awaiting.splice(0)) call();
  }

  private get behind(): string | undefined {
    const own = this.keyring.newest.sequence;
    const [relay, sequence] = this.supplier.aheadOf(own) ?? [];
    if (relay === undefined) return undefined;
    return `Relay ${quote(relay)} has batch number ${sequence}, and the server's newest is number ${own}. Hand that batch over to the server. ${RESTORE_ADVICE}`;
  }

  private load(): void {
    const fault = this.installer.reload();
    if (fault) this.host.notice('error', 'refill-keys-damaged', fault);
    this.loadShelf();
    this.fetcher.askAgain();
  }

  private loadShelf(): void {
    this.shelf.reload(this.ports.round(), this.host.now());
    this.depot.sweep();
    this.review();
  }

  private review(): void {
    this.fetcher.review();
    this.supplier.review();
    this.tellSoon();
  }

  private onInstalled({ batch, terms }: Head): void {
    this.keyring.refresh();
    this.load();
    const from = `round ${grouped(terms.firstRound)}`;
    const text = terms.leaving
      ? `This relay leaves the fleet at ${from}. Keep it running until its devices have fetched batch ${batch}.`
      : `Installed batch ${batch} from its parcel. It starts at ${from}.`;
    this.host.notice('info', 'parcel-installed', text);
    this.ports.keysChanged();
  }

  private tellSoon(): void {
    if (this.keyring.newest.role !== 'relay' || !this.installer.keys) return;
    this.tellAt = Math.min(this.tellAt, this.host.now() + TELL_DELAY_MS);
    this.repeatMs = FIRST_REPEAT_MS;
  }

  private tell(): void {
    const now = this.host.now();
    const waits = this.keyring.batches.map(({ keys }) =>
      keys.role === 'relay' && keys.attendance === 'private' ? (keys.quietAfterMs ?? Infinity) : 0,
    );
    const nameAfterMs = Math.max(...waits);
    this.fetcher.askAgain();
    for (const rack of this.shelf.racks) this.fetcher.toParents(progressOf(rack, now, nameAfterMs));
    const namings = this.shelf.racks.map(({ loadedAt }) => loadedAt + nameAfterMs).filter((at) => at > now);
    this.tellAt = Math.min(now + this.repeatMs, ...namings);
    this.repeatMs = Math.min(2 * this.repeatMs, LAST_REPEAT_MS);
  }
}

/** A node's two machines as the one that its driver runs. */
export function together(rounds: Machine, courier: Machine, clock: Pick<Host, 'now'>): Machine {
  return {
    wakeAt: () => Math.min(rounds.wakeAt(), courier.wakeAt()),
    tick() {
      rounds.tick();
      if (clock.now() >= courier.wakeAt()) courier.tick();
    },
  };
}
