import { crc32 } from 'node:zlib';
import type { Disk } from '../platform/disk.js';
import { Journal } from '../platform/journal.js';
import { CHUNK_SYMBOLS, chunkCount, fitsChunk } from '../protocol/chunks.js';
import type { RelayKeys } from '../protocol/node-keys.js';
import type { MemberSet } from '../protocol/roster.js';
import { Accumulator } from '../scheme/accumulator.js';

/** a: the device's place in the cluster, b: chunk, body: its masked symbols. */
const CHUNK = 1;

let scratch: Uint8Array | undefined;

export function reportsPath(round: number): string {
  return `state/reports-${round}.log`;
}

/**
 * Tells a retry from a different report once the reports themselves are erased. A CRC reveals something of its
 * input, so these never reach the disk.
 */
export class Fingerprints {
  private readonly crcs: Uint32Array;

  constructor(
    devices: number,
    private readonly chunks: number,
  ) {
    this.crcs = new Uint32Array(devices * chunks);
  }

  note(device: number, chunk: number, symbols: Uint8Array): void {
    this.crcs[device * this.chunks + chunk] = crc32(symbols);
  }

  matches(device: number, chunk: number, symbols: Uint8Array): boolean {
    return this.crcs[device * this.chunks + chunk] === crc32(symbols);
  }
}

/** The reports of the open round. Chunks wait on disk, so memory holds one running sum however many devices send. */
export class Intake {
  /** The devices whose whole report is in the sum. */
  readonly accepted: MemberSet;
  readonly fingerprints: Fingerprints;
  private readonly sum: Accumulator;
  private readonly chunks: number;
  /** Where each chunk lies in the journal. 0 until it has come. */
  private readonly offsets: Float64Array;
  private readonly journal: Journal;

  constructor(
    disk: Disk,
    private readonly keys: RelayKeys,
    round: number,
  ) {
    const devices = keys.members.length;
    this.chunks = chunkCount(keys.symbols);
    this.accepted = new Uint8Array(devices);
    this.fingerprints = new Fingerprints(devices, this.chunks);
    this.sum = new Accumulator(keys.symbols, keys.prime);
    this.offsets = new Float64Array(devices * this.chunks);
    this.journal = new Journal(disk, reportsPath(round), ({ a, b, body, offset }) => this.note(a, b, body, offset));
    for (let device = 0; device < devices; device++) {
      if (this.nextChunk(device) === this.chunks) this.addStored(device);
    }
  }

  /** ΣX over the accepted devices. */
  get total(): Uint32Array {
    return this.sum.symbols();
  }

  /** The first chunk of a device's report that has not come, or the chunk count. */
  nextChunk(device: number): number {
    let chunk = 0;
    while (chunk < this.chunks && this.offsets[device * this.chunks + chunk] !== 0) chunk++;
    return chunk;
  }

  /** Stores a chunk, and adds the report to the sum when this makes it whole. */
  take(device: number, chunk: number, symbols: Uint8Array): 'stored' | 'repeated' | 'different-report' | 'bad-symbols' {
    if (!fitsChunk(this.keys, chunk, symbols)) return 'bad-symbols';
    // Invariant 3: a report enters the sum exactly once.
    if (this.offsets[device * this.chunks + chunk] !== 0) {
      return this.fingerprints.matches(device, chunk, symbols) ? 'repeated' : 'different-report';
    }
    this.note(device, chunk, symbols, this.journal.append({ kind: CHUNK, a: device, b: chunk, body: symbols }));
    if (this.chunks === 1) {
      this.add(0, symbols);
      this.accepted[device] = 1;
    } else if (this.nextChunk(device) === this.chunks) {
      this.addStored(device);
    }
    return 'stored';
  }

  close(): void {
    this.journal.close();
    this.sum.release();
  }

  private note(device: number, chunk: number, symbols: Uint8Array, offset: number): void {
    this.offsets[device * this.chunks + chunk] = offset;
    this.fingerprints.note(device, chunk, symbols);
  }

  private addStored(device: number): void {
    scratch ??= new Uint8Array(4 * CHUNK_SYMBOLS);
    for (let chunk = 0; chunk < this.chunks; chunk++) {
      this.add(chunk, this.journal.readAt(this.offsets[device * this.chunks + chunk]!, scratch).body);
    }
    this.accepted[device] = 1;
  }

  private add(chunk: number, symbols: Uint8Array): void {
    if (!this.sum.addBytes(chunk * CHUNK_SYMBOLS, symbols)) throw new Error('a checked chunk failed its range check');
  }
}
