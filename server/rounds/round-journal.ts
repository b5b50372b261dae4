// The server's memory of the rounds in progress: that they opened, their slots, and the one roster each may announce.
import type { Disk } from '../../platform/storage/disk.js';
import { Journal, readJournal, type JournalEntry } from '../../platform/storage/journal.js';
import { bytesOf } from '../../protocol/wire/chunks.js';
import type { PackedRoster } from '../../protocol/wire/heading.js';
import { invariant } from '../../scheme/error.js';
import { Timetable, type Line } from './timetable.js';

const PATH = 'state/server.log';
/** a: round, body: JSON with the rest of its `Opening`. An aligned round gets one only with its roster. */
const OPENED = 1;
/** body: ΣY. It counts only once the roster follows it. */
const TOTAL = 2;
/** b: the length of the packed relay set, body: that set, then the rest of the roster. It is the last opening's. */
const ROSTER = 3;
/** body: a `Line` of the timetable, as JSON. */
const LINE = 4;
/** a: the last aligned round whose slot has come. */
const DUE = 5;
const COMPACT_ABOVE_BYTES = 256 * 1024;

export interface Opening {
  round: number;
  batch: string;
  time: string;
  /** Of an aligned round, in milliseconds since 1970. */
  slot?: number;
  /** Of any other periodic round: when the next is due by the wall clock, so that a restart keeps the beat. */
  nextAt?: number;
}

export interface StoredRound extends Opening {
  fixed?: { packed: PackedRoster; total: Uint32Array };
}

/** The last round in the server's folder, read without disturbing it. */
export function readLastOpened(disk: Disk): number {
  let round = 0;
  for (const { kind, a } of readJournal(disk, PATH)) if (kind === OPENED || kind === DUE) round = Math.max(round, a);
  return round;
}

function jsonEntry(kind: number, a: number, body: object): JournalEntry {
  return { kind, a, body: Buffer.from(JSON.stringify(body)) };
}

function openedEntry({ round, batch, time, slot, nextAt }: Opening): JournalEntry {
  return jsonEntry(OPENED, round, { batch, time, slot, nextAt });
}

function rosterEntries({ relays, devices }: PackedRoster, total: Uint32Array): JournalEntry[] {
  return [
    { kind: TOTAL, body: bytesOf(total) },
    { kind: ROSTER, b: relays.length, body: Buffer.concat([relays, devices]) },
  ];
}

export class RoundJournal {
  /** The last round that an earlier run opened. */
  recovered?: StoredRound;
  /** The aligned rounds whose rosters an earlier run stored, in order. */
  readonly rounds = new Map<number, StoredRound>();
  readonly timetable = new Timetable();
  due = 0;
  private readonly journal: Journal;
  /** The records of each aligned round with a roster, until its result is durable. */
  private readonly unfinished = new Map<number, JournalEntry[]>();
  private lastFixed = 0;
  private compactedSize = 0;

  /** Rounds up to `finished` have their results, and their rosters are not read into memory. */
  constructor(disk: Disk, finished = 0) {
    let total = new Uint32Array(0);
    this.journal = new Journal(disk, PATH, ({ kind, a, b, body }) => {
      const json = (): unknown => JSON.parse(Buffer.from(body).toString());
      if (kind === OPENED) {
        this.recovered = { round: a, ...(json() as Omit<Opening, 'round'>) };
      } else if (kind === TOTAL) {
        total = new Uint32Array(body.length / 4);
        bytesOf(total).set(body);
      } else if (kind === ROSTER && this.recovered) {
        const { round, slot } = this.recovered;
        const packed = { relays: body.subarray(0, b), devices: body.subarray(b) };
        this.recovered.fixed = { packed, total };
        if (slot === undefined || round <= finished) return;
        this.rounds.set(round, this.recovered);
        this.unfinished.set(round, [openedEntry(this.recovered), ...rosterEntries(packed, total.slice())]);
      } else if (kind === LINE) {
        this.timetable.add(json() as Line);
      } else if (kind === DUE) {
        this.due = a;
      }
    });
  }

  open(opening: Opening): void {
    this.journal.append(openedEntry(opening));
  }

  fix(opening: Opening, packed: PackedRoster, total: Uint32Array): void {
    const { round, slot } = opening;
    invariant(round > this.lastFixed && !this.unfinished.has(round), 'a round has one roster');
    this.lastFixed = round;
    // Unmasking works on the total in place, so what is kept is a copy.
    if (slot !== undefined) this.unfinished.set(round, [openedEntry(opening), ...rosterEntries(packed, total.slice())]);
    for (const entry of this.unfinished.get(round) ?? rosterEntries(packed, total)) this.journal.append(entry);
  }

  addLine(line: Line): void {
    this.timetable.add(line);
    this.journal.append(jsonEntry(LINE, 0, line));
  }

  setDue(round: number): void {
    invariant(round >= this.due, 'a slot that has come stays past');
    if (round > this.due) this.journal.append({ kind: DUE, a: round });
    this.due = round;
  }

  /** Call once the round's result is durable. */
  compact(finished: Opening): void {
    for (const round of this.unfinished.keys()) if (round <= finished.round) this.unfinished.delete(round);
    if (this.journal.size <= COMPACT_ABOVE_BYTES + 2 * this.compactedSize) return;
    this.timetable.forgetBelow(finished.round);
    const lines = this.timetable.lines.map((line) => jsonEntry(LINE, 0, line));
    const due = this.due > 0 ? [{ kind: DUE, a: this.due }] : [];
    this.journal.rewrite([...lines, ...due, openedEntry(finished), ...[...this.unfinished.values()].flat()]);
    this.compactedSize = this.journal.size;
  }

  close(): void {
    this.journal.close();
  }
}
