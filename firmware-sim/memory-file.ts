// One file of the simulator's disk.
import { SECTOR_BYTES } from '../platform/storage/disk.js';
import type { Chance } from './chance.js';

/** A write, or with `bytes` null a truncation to `position`, and what undoes it. */
interface Change {
  serial: number;
  position: number;
  bytes: Buffer | null;
  oldSize: number;
  oldBytes: Buffer;
}

const EMPTY = Buffer.alloc(0);
const TORN_SHARE = 0.3;
/** Of the torn writes, the share that also zero one of their sectors, with whatever else it held. */
const ZEROING_SHARE = 0.4;
/** A torn write ends in this many wrong bytes, so it never passes for a whole one, whatever the keys are. */
const GARBLED_BYTES = 8;

/** The contents of one simulated file, with the changes that a power cut could still undo. */
export class MemoryFile {
  size: number;
  private changes: Change[] = [];

  /** Takes `data` over, as durable contents. */
  constructor(private data: Buffer = EMPTY) {
    this.size = data.length;
  }

  /** Valid until the next change. */
  get bytes(): Buffer {
    return this.data.subarray(0, this.size);
  }

  /** What is left if every unsynced change is lost. Valid until the next change. */
  get durableBytes(): Buffer {
    const size = this.changes[0]?.oldSize ?? this.size;
    if (this.changes.every(({ position }) => position >= size)) return this.data.subarray(0, size);
    const copy = new MemoryFile(Buffer.from(this.bytes));
    copy.undo(this.changes);
    return copy.bytes;
  }

  write(bytes: Uint8Array, position: number, serial: number): void {
    this.remember(serial, position, Buffer.from(bytes));
    this.put(bytes, position);
  }

  truncate(size: number, serial: number): void {
    this.remember(serial, size, null);
    this.resize(size);
  }

  /** Makes the changes up to `serial` durable. */
  settle(serial: number): void {
    this.changes = this.changes.filter((change) => change.serial > serial);
  }

  /** Keeps each unsynced change with probability `survival`, whatever became of the others, and tears some. */
  powerCut(chance: Chance, survival: number, midWrite: boolean): void {
    const { changes } = this;
    this.changes = [];
    this.undo(changes);
    const zeroed: number[] = [];
    for (const { position, bytes } of changes) {
      if (!chance.happens(survival)) continue;
      if (bytes === null) this.resize(position);
      else if (!chance.happens(TORN_SHARE)) this.put(bytes, position);
      else {
        const written = torn(bytes, chance);
        this.put(written, position);
        if (midWrite && chance.happens(ZEROING_SHARE)) zeroed.push(position + chance.whole(0, written.length - 1));
      }
    }
    for (const at of zeroed) {
      const start = at - (at % SECTOR_BYTES);
      this.bytes.subarray(start, start + SECTOR_BYTES).fill(0);
    }
  }

  private remember(serial: number, position: number, bytes: Buffer | null): void {
    const end = bytes === null ? this.size : Math.min(this.size, position + bytes.length);
    const oldBytes = position < end ? Buffer.from(this.data.subarray(position, end)) : EMPTY;
    this.changes.push({ serial, position, bytes, oldSize: this.size, oldBytes });
  }

  private undo(changes: Change[]): void {
    for (const { position, oldSize, oldBytes } of changes.toReversed()) {
      this.resize(oldSize);
      if (oldBytes.length > 0) this.data.set(oldBytes, position);
    }
  }

  private put(bytes: Uint8Array, position: number): void {
    if (position + bytes.length > this.size) this.resize(position + bytes.length);
    this.data.set(bytes, position);
  }

  private resize(size: number): void {
    if (size > this.data.length) {
      const grown = Buffer.alloc(Math.max(size, 2 * this.data.length));
      this.data.copy(grown, 0, 0, this.size);
      this.data = grown;
    } else if (size > this.size) {
      this.data.fill(0, this.size, size);
    }
    this.size = size;
  }
}

function torn(bytes: Buffer, chance: Chance): Buffer {
  const tear = chance.whole(0, bytes.length - 1);
  return Buffer.from(bytes.subarray(0, tear + GARBLED_BYTES).map((byte, at) => (at < tear ? byte : ~byte)));
}
