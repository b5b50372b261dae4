// The reports of the open round, and their running sum.
import { crc32 } from 'node:zlib';
import { bytesOf, CHUNK_SYMBOLS, chunkCount, chunkOf, hasChunkLength } from '../../protocol/wire/chunks.js';
import type { RelayKeys } from '../../protocol/batch/node-keys.js';
import type { MemberSet } from '../../protocol/wire/roster.js';
import { Accumulator } from '../../scheme/kernels/accumulator.js';
import { subtractInto } from '../../scheme/kernels/kernels.js';
import type { ReportFile } from './report-file.js';

const MISSING = -1;

/** Sees each stored chunk once, and judges a report when it is whole. */
export interface ReportCheck {
  add(place: number, chunk: number, symbols: Uint8Array): void;
  passes(place: number): boolean;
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
 * many devices send. The chunks of a report that never became whole, or failed its check, are taken out again at the end.
 */
export class Intake {
  /** The devices whose whole report has come. */
  readonly accepted: MemberSet;
  /** The devices whose whole report failed the check. */
  readonly refused: MemberSet;
  readonly fingerprints: Fingerprints;
  private readonly sum: Accumulator;
  private readonly chunks: number;
  /** Where each chunk lies in the file, or MISSING. */
  private readonly offsets: Float64Array;

  constructor(
    private readonly keys: RelayKeys,
    private readonly file: ReportFile,
    private readonly check?: ReportCheck,
  ) {
    const devices = keys.members.length;
    this.chunks = chunkCount(keys.symbols);
    this.accepted = new Uint8Array(devices);
    this.refused = new Uint8Array(devices);
    this.fingerprints = new Fingerprints(devices, this.chunks);
    this.sum = new Accumulator(keys.symbols, keys.prime);
    this.offsets = new Float64Array(devices * this.chunks).fill(MISSING);
    try {
      file.replay(({ device, chunk, symbols, crc }, offset) => {
        if (!this.has(device, chunk) && this.add(chunk, symbols)) this.note(device, chunk, symbols, crc, offset);
      });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The first chunk of a device's report that has not come, or the chunk count. */
  nextChunk(device: number): number {
    let chunk = 0;
    while (chunk < this.chunks && this.has(device, chunk)) chunk++;
    return chunk;
  }

  take(
    device: number,
    chunk: number,
    symbols: Uint8Array,
  ): 'stored' | 'repeated' | 'different-report' | 'bad-symbols' | 'failed-check' {
    if (!hasChunkLength(this.keys.symbols, chunk, symbols)) return 'bad-symbols';
    // Invariant 3: a report enters the sum exactly once.
    if (this.has(device, chunk)) {
      if (!this.fingerprints.matches(device, chunk, symbols)) return 'different-report';
      return this.refused[device] ? 'failed-check' : 'repeated';
    }
    if (!this.add(chunk, symbols)) return 'bad-symbols';
    const crc = crc32(symbols);
    this.note(device, chunk, symbols, crc, this.file.append({ device, chunk, symbols, crc }));
    return this.refused[device] ? 'failed-check' : 'stored';
  }

  /** ΣX over the accepted devices, valid until `close`. Call it once, and take nothing afterwards. */
  finish(): Uint32Array {
    const total = this.sum.symbols();
    let buffer: Uint32Array | undefined;
    for (const [index, offset] of this.offsets.entries()) {
      if (offset === MISSING || this.accepted[Math.floor(index / this.chunks)]) continue;
      buffer ??= new Uint32Array(CHUNK_SYMBOLS);
      const { chunk, symbols } = this.file.readAt(offset, bytesOf(buffer));
      subtractInto(chunkOf(total, chunk), buffer.subarray(0, symbols.length / 4), this.keys.prime);
    }
    return total;
  }

  close(): void {
    this.file.close();
    this.sum.release();
  }

  private has(device: number, chunk: number): boolean {
    return this.offsets[device * this.chunks + chunk] !== MISSING;
  }

  /** False, with nothing added, if a symbol is out of range. */
  private add(chunk: number, symbols: Uint8Array): boolean {
    return this.sum.addBytes(chunk * CHUNK_SYMBOLS, symbols);
  }

  private note(device: number, chunk: number, symbols: Uint8Array, crc: number, offset: number): void {
    this.offsets[device * this.chunks + chunk] = offset;
    this.fingerprints.note(device, chunk, crc);
    this.check?.add(device, chunk, symbols);
    if (this.nextChunk(device) < this.chunks) return;
    (this.check?.passes(device) === false ? this.refused : this.accepted)[device] = 1;
  }
}
