import { crc32 } from 'node:zlib';
import type { Disk } from '../../platform/storage/disk.js';
import { Journal } from '../../platform/storage/journal.js';
import { bytesOf, CHUNK_SYMBOLS, chunkCount, chunkOf, hasChunkLength } from '../../protocol/wire/chunks.js';
import type { RelayKeys } from '../../protocol/batch/node-keys.js';
import type { MemberSet } from '../../protocol/wire/roster.js';
import { Accumulator } from '../../scheme/kernels/accumulator.js';
import { subtractInto } from '../../scheme/kernels/kernels.js';

/** a: the device's place in the cluster, b: chunk, body: its masked symbols. */
const CHUNK = 1;

export function reportsPath(round: number): string {
  return `state/reports-${round}.log`;
}

/**
 * Tells a retry from a different report once the reports themselves are erased. A CRC reveals something of its
 * input, so these stay in memory.
 */
export class Fingerprints {
  private readonly crcs: Uint32Array;

  constructor(
    devices: number,
    private readonly chunks: number,
  ) {
    this.crcs = new Uint32Array(devices * chunks);
  }

  note(device: number, chunk: number, crc: number): void {
    this.crcs[device * this.chunks + chunk] = crc;
  }

  matches(device: number, chunk: number, symbols: Uint8Array): boolean {
    return this.crcs[device * this.chunks + chunk] === crc32(symbols);
  }
}

/**
 * The reports of the open round. Each chunk is added as it comes and stored, so memory holds one running sum however
 * many devices send. The chunks of a report that never became whole are taken out again at the end.
 */
export class Intake {
  /** The devices whose whole report has come. */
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
    this.journal = new Journal(disk, reportsPath(round), ({ a, b, body, crc, offset }) => {
      if (this.add(b, body)) this.note(a, b, crc, offset);
    });
  }

  /** The first chunk of a device's report that has not come, or the chunk count. */
  nextChunk(device: number): number {
    let chunk = 0;
    while (chunk < this.chunks && this.offsets[device * this.chunks + chunk] !== 0) chunk++;
    return chunk;
  }

  take(device: number, chunk: number, symbols: Uint8Array): 'stored' | 'repeated' | 'different-report' | 'bad-symbols' {
    if (!hasChunkLength(this.keys.symbols, chunk, symbols)) return 'bad-symbols';
    // Invariant 3: a report enters the sum exactly once.
    if (this.offsets[device * this.chunks + chunk] !== 0) {
      return this.fingerprints.matches(device, chunk, symbols) ? 'repeated' : 'different-report';
    }
    if (!this.add(chunk, symbols)) return 'bad-symbols';
    const crc = crc32(symbols);
    this.note(device, chunk, crc, this.journal.append({ kind: CHUNK, a: device, b: chunk, body: symbols, crc }));
    return 'stored';
  }

  /** ΣX over the accepted devices, valid until `close`. Call it once, and take nothing afterwards. */
  finish(): Uint32Array {
    const total = this.sum.symbols();
    let buffer: Uint32Array | undefined;
    for (const [index, offset] of this.offsets.entries()) {
      if (offset === 0 || this.accepted[Math.floor(index / this.chunks)]) continue;
      buffer ??= new Uint32Array(CHUNK_SYMBOLS);
      const { b: chunk, body } = this.journal.readAt(offset, bytesOf(buffer));
      subtractInto(chunkOf(total, chunk), buffer.subarray(0, body.length / 4), this.keys.prime);
    }
    return total;
  }

  close(): void {
    this.journal.close();
    this.sum.release();
  }

  /** False, with nothing added, if a symbol is out of range. */
  private add(chunk: number, symbols: Uint8Array): boolean {
    return this.sum.addBytes(chunk * CHUNK_SYMBOLS, symbols);
  }

  private note(device: number, chunk: number, crc: number, offset: number): void {
    this.offsets[device * this.chunks + chunk] = offset;
    this.fingerprints.note(device, chunk, crc);
    if (this.nextChunk(device) === this.chunks) this.accepted[device] = 1;
  }
}
