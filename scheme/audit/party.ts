// What one relay, or the server, learns with a given set of colluders.
import { dependencies, Echelon } from '../field/echelon.js';
import { invMod, mulMod, subMod } from '../field/prime-field.js';

/** A relay, counted from 0, or the server. */
export type Party = { role: 'relay'; relay: number } | { role: 'server' };

export interface Leak {
  party: Party;
  colluders: number[];
  /** How many independent combinations of the other devices' inputs they learn. For the server, beyond the total. */
  symbols: number;
  /** One of them: Σ coefficient·W_device mod p. */
  combination: { device: number; coefficient: number }[];
}

/** A masked message that a party receives: the devices whose inputs it adds up, and the sum of their rows of H. */
export interface Observation {
  devices: number[];
  row: Uint32Array;
}

/**
 * What one party can work out as colluders join and leave it.
 *
 * A combination of its messages is unmasked exactly when the same combination of their rows lies in the span of the
 * colluders' rows. So with m messages that still cover an honest device, the party learns
 * m − (rank(messages ∪ colluders) − rank(colluders)) symbols. The server is allowed one of them: the total.
 */
export class Coalition {
  private readonly colluders: number[] = [];
  private readonly messageOf = new Map<number, number>();
  private readonly honestIn: number[];
  private liveMessages: number;

  private readonly messageRank: number;
  private readonly project: (row: Uint32Array) => Uint32Array;
  private readonly projected: Uint32Array[] = [];
  /** The colluders' rows modulo the messages' rows, and its rank before each colluder joined. */
  private readonly beyond: Echelon;
  private readonly ranksBeyond: number[] = [];
  /** The colluders' rows as they are. It trails behind, since a sound design never needs it. */
  private readonly own: Echelon;
  private readonly ranksOwn: number[] = [];
  private readonly cancels: boolean;

  /** `total` is the sum of all rows. */
  constructor(
    private readonly party: Party,
    private readonly messages: Observation[],
    private readonly rows: Uint32Array[],
    private readonly total: Uint32Array,
    private readonly p: number,
  ) {
    const seen = new Echelon(total.length, p);
    messages.forEach(({ devices, row }, index) => {
      seen.add(row);
      for (const device of devices) this.messageOf.set(device, index);
    });
    this.honestIn = messages.map(({ devices }) => devices.length);
    this.liveMessages = messages.length;
    this.messageRank = seen.rank;
    this.project = seen.quotient();
    this.beyond = new Echelon(total.length - seen.rank, p);
    this.own = new Echelon(total.length, p);
    this.cancels = total.every((symbol) => symbol === 0);
  }

  get size(): number {
    return this.colluders.length;
  }

  join(device: number): void {
    this.colluders.push(device);
    this.ranksBeyond.push(this.beyond.rank);
    const message = this.messageOf.get(device);
    if (message !== undefined && --this.honestIn[message]! === 0) this.liveMessages--;
    this.beyond.add((this.projected[device] ??= this.project(this.rows[device]!)));
  }

  /** Undoes the latest `join`. */
  leave(): void {
    const message = this.messageOf.get(this.colluders.pop()!);
    if (message !== undefined && this.honestIn[message]!++ === 0) this.liveMessages++;
    this.beyond.truncate(this.ranksBeyond.pop()!);
    if (this.ranksOwn.length > this.size) this.own.truncate(this.ranksOwn.pop()!);
  }

  leakedSymbols(): number {
    if (this.liveMessages === 0) return 0;
    const isServer = this.party.role === 'server';
    const shortfall = this.liveMessages - this.messageRank - this.beyond.rank;
    // The colluders' rank is at most their number.
    if (shortfall + this.size === (isServer && this.cancels ? 1 : 0)) return 0;

    while (this.ranksOwn.length < this.size) {
      const device = this.colluders[this.ranksOwn.length]!;
      this.ranksOwn.push(this.own.rank);
      this.own.add(this.rows[device]!);
    }
    // When the rows do not sum to zero, what the server learns need not include the total.
    return shortfall + this.own.rank - (isServer && this.own.spans(this.total) ? 1 : 0);
  }

  /** Only for a coalition that leaks. */
  explain(): Leak {
    const { p, party } = this;
    const colluding = new Set(this.colluders);
    const live = this.messages.filter((_, index) => this.honestIn[index]! > 0);
    const known = this.colluders.map((device) => this.rows[device]!);
    let unmasked = dependencies(
      live.map(({ row }) => row),
      known,
      this.total.length,
      p,
    );
    if (party.role === 'server') {
      // Taking away a multiple of the total leaves what is news, and turns the total itself into zero.
      const news = (weights: Uint32Array): Uint32Array => weights.map((weight) => subMod(weight, weights.at(-1)!, p));
      unmasked = unmasked.filter((weights) => news(weights).some(Boolean));
      if (this.cancels) unmasked = unmasked.map(news);
    }
    const weights = unmasked[0]!;
    const scale = invMod(weights.find(Boolean)!, p);
    const combination = live
      .flatMap(({ devices }, index) =>
        devices.map((device) => ({ device, coefficient: mulMod(weights[index]!, scale, p) })),
      )
      .filter(({ device, coefficient }) => coefficient !== 0 && !colluding.has(device));
    return { party, colluders: this.colluders.toSorted((a, b) => a - b), symbols: this.leakedSymbols(), combination };
  }
}
