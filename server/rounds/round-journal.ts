import type { Disk } from '../../platform/storage/disk.js';
import { Journal, readJournal, type JournalEntry } from '../../platform/storage/journal.js';
import { bytesOf } from '../../protocol/wire/chunks.js';
import type { Roster } from '../../protocol/wire/roster.js';

const PATH = 'state/server.log';
/** a: round, body: JSON with its batch and time. */
const OPENED = 1;
/** body: ΣY. It counts only once the roster follows it. */
const TOTAL = 2;
/** b: the length of the packed relay set, body: that set, then the packed device set. */
const ROSTER = 3;
const COMPACT_ABOVE_BYTES = 256 * 1024;

export interface Opening {
  round: number;
  batch: string;
  time: string;
}

export interface StoredRound extends Opening {
  fixed?: { packed: Roster; total: Uint32Array };
}

/** The last round in the server's folder, read without disturbing it. */
export function readLastOpened(disk: Disk): number {
  let round = 0;
  for (const { kind, a } of readJournal(disk, PATH)) if (kind === OPENED) round = a;
  return round;
}

function openedEntry({ round, batch, time }: Opening): JournalEntry {
  return { kind: OPENED, a: round, body: Buffer.from(JSON.stringify({ batch, time })) };
}

/** The server's memory of the round in progress: that it opened, and the one roster it may announce. */
export class RoundJournal {
  /** The last round that an earlier run opened. */
  recovered?: StoredRound;
  private readonly journal: Journal;

  constructor(disk: Disk) {
    let total = new Uint32Array(0);
    this.journal = new Journal(disk, PATH, ({ kind, a, b, body }) => {
      if (kind === OPENED) {
        this.recovered = { round: a, ...(JSON.parse(Buffer.from(body).toString()) as Omit<Opening, 'round'>) };
      } else if (kind === TOTAL) {
        total = new Uint32Array(body.length / 4);
        bytesOf(total).set(body);
      } else if (kind === ROSTER && this.recovered) {
        this.recovered.fixed = { packed: { relays: body.subarray(0, b), devices: body.subarray(b) }, total };
      }
    });
  }

  open(opening: Opening): void {
    this.journal.append(openedEntry(opening));
  }

  fix(packed: Roster, total: Uint32Array): void {
    this.journal.append({ kind: TOTAL, body: bytesOf(total) });
    this.journal.append({
      kind: ROSTER,
      b: packed.relays.length,
      body: Buffer.concat([packed.relays, packed.devices]),
    });
  }

  /** Call once the round's result is durable. */
  compact(finished: Opening): void {
    if (this.journal.size > COMPACT_ABOVE_BYTES) this.journal.rewrite([openedEntry(finished)]);
  }

  close(): void {
    this.journal.close();
  }
}
