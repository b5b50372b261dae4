// Seals one parcel while its body is written in any order, and never shows the disk a byte of it.
import { createCipheriv, createSecretKey, randomBytes, type KeyObject } from 'node:crypto';
import type { DiskFile } from '../../platform/storage/disk.js';
import { RoundSet } from '../../protocol/batch/round-set.js';
import type { Label } from '../../protocol/parcels/documents.js';
import {
  encodeEntry,
  parcelSize,
  PIECE_BYTES,
  pieceOffset,
  sealHead,
  type Header,
  type Terms,
} from '../../protocol/parcels/format.js';
import { Fingerprint, KEY_BYTES, openPiece, sealPiece, TAG_BYTES } from '../../protocol/parcels/secrets.js';
import { invariant } from '../../scheme/error.js';

const AES_BLOCK_BYTES = 16;

/** Gathers sealed pieces into one write. It only ever holds ciphertext. */
let scratch: Buffer | undefined;
const scratchBuffer = (): Buffer => (scratch ??= Buffer.allocUnsafeSlow(1 << 19));

/** Lends out memory for pieces that are not yet whole, up to a total that does not grow with the fleet. */
export class PieceBuffers {
  private readonly all: Buffer[] = [];
  private readonly free: Buffer[] = [];

  constructor(private readonly most = 2048) {}

  borrow(): Buffer | undefined {
    if (this.free.length === 0 && this.all.length < this.most) {
      const buffer = Buffer.allocUnsafeSlow(PIECE_BYTES.large);
      this.all.push(buffer);
      return buffer;
    }
    return this.free.pop();
  }

  giveBack(buffer: Buffer): void {
    this.free.push(buffer);
  }

  wipe(): void {
    for (const buffer of this.all) buffer.fill(0);
  }
}

/**
 * A piece is sealed when its last byte arrives. Until then its parts wait in a borrowed buffer, or failing that in their place
 * in the file, veiled under a key that never leaves memory. Each byte of the body is written once, so neither key meets one nonce with two texts.
 */
export class ParcelWriter {
  private readonly written = new RoundSet();
  private readonly borrowed = new Map<number, Buffer>();
  private veilKey?: KeyObject;
  private bodyBytes = Infinity;

  constructor(
    private readonly key: KeyObject,
    private readonly node: string,
    private readonly header: Omit<Header, 'size'>,
    private readonly buffers: PieceBuffers,
  ) {}

  /** `start` is a position in the body. */
  write(file: DiskFile, bytes: Uint8Array, start: number): void {
    const end = start + bytes.length;
    if (start === end) return;
    const before = this.written.ranges;
    const isUntouched = (from: number, to: number): boolean =>
      before.every(([first, last]) => last < from || first >= to);
    invariant(end <= this.bodyBytes && isUntouched(start, end), 'each byte of a parcel is written once');
    this.written.add(start, end - 1);

    const gathered = scratchBuffer();
    let [filled, offset] = [0, 0];
    for (let at = start; at < end;) {
      const { piece, from, to } = this.pieceAt(at);
      const part = bytes.subarray(at - start, Math.min(to, end) - start);
      const complete = this.holds(from, to);
      if (filled + to - from + TAG_BYTES > gathered.length) {
        file.write(gathered.subarray(0, filled), offset);
        filled = 0;
      }
      if (filled === 0) offset = pieceOffset(piece, this.header.pieceBytes) + (complete ? 0 : at - from);
      const buffer =
        this.borrowed.get(piece) ?? (!complete && isUntouched(from, to) ? this.buffers.borrow() : undefined);
      if (complete) {
        const plain =
          part.length === to - from ? part : (buffer?.subarray(0, to - from) ?? this.unveil(file, from, to));
        if (plain !== part) plain.set(part, at - from);
        filled = sealPiece(this.key, { piece, last: to === this.bodyBytes }, plain, gathered, filled);
        if (plain !== part) plain.fill(0);
        if (buffer && this.borrowed.delete(piece)) this.buffers.giveBack(buffer);
      } else if (buffer) {
        buffer.set(part, at - from);
        this.borrowed.set(piece, buffer);
      } else {
        gathered.set(this.veil(part, at), filled);
        file.write(gathered.subarray(0, filled + part.length), offset);
        filled = 0;
      }
      at += part.length;
    }
    if (filled > 0) file.write(gathered.subarray(0, filled), offset);
  }

  /** Reads back bytes that were written. */
  read(file: DiskFile, target: Uint8Array, start: number): void {
    const end = start + target.length;
    invariant(this.holds(start, end), 'only what was written to a parcel is read back');
    for (let at = start; at < end;) {
      const { piece, from, to } = this.pieceAt(at);
      let plain: Buffer | null;
      if (this.holds(from, to)) {
        const sealed = scratchBuffer().subarray(0, to - from + TAG_BYTES);
        file.read(sealed, pieceOffset(piece, this.header.pieceBytes));
        plain = openPiece(this.key, { piece, last: to === this.bodyBytes }, sealed);
      } else {
        const buffer = this.borrowed.get(piece);
        plain = buffer ? Buffer.from(buffer) : this.unveil(file, from, to);
      }
      invariant(plain, 'the disk returns a piece as it was sealed');
      at += plain.copy(target, at - start, at - from, Math.min(to, end) - from);
      plain.fill(0);
    }
  }

  /** Adds the last files, of which there is at least one, after the `start` bytes written so far. Then seals the head. */
  finish(file: DiskFile, start: number, documents: ReadonlyMap<string, Uint8Array>, terms: Terms): Label {
    invariant(this.bodyBytes === Infinity && documents.size > 0, 'a parcel ends once, with a document');
    const tail = Buffer.concat([...documents].flatMap(([name, bytes]) => [encodeEntry(name, bytes.length), bytes]));
    this.bodyBytes = start + tail.length;
    this.write(file, tail, start);
    invariant(this.holds(0, this.bodyBytes), 'a parcel has no gap');
    const size = parcelSize(this.bodyBytes, this.header.pieceBytes);
    file.write(sealHead(this.key, this.node, { ...this.header, size }, terms), 0);

    const key = randomBytes(KEY_BYTES).toString('hex');
    const fingerprint = new Fingerprint(key);
    const step = scratchBuffer();
    for (let at = 0; at < size; at += step.length)
      fingerprint.add(step.subarray(0, file.read(step.subarray(0, size - at), at)));
    return { size, key, fingerprint: fingerprint.finish() };
  }

  private pieceAt(position: number): { piece: number; from: number; to: number } {
    const { pieceBytes } = this.header;
    const before = Math.floor(position / pieceBytes);
    return { piece: before + 1, from: before * pieceBytes, to: Math.min((before + 1) * pieceBytes, this.bodyBytes) };
  }

  private holds(start: number, end: number): boolean {
    return this.written.ranges.some(([from, to]) => from <= start && end - 1 <= to);
  }

  /** A piece that is not sealed yet. Where nothing has been written it holds noise. */
  private unveil(file: DiskFile, from: number, to: number): Buffer {
    const veiled = Buffer.allocUnsafe(to - from);
    file.read(veiled, pieceOffset(this.pieceAt(from).piece, this.header.pieceBytes));
    return this.veil(veiled, from);
  }

  /** AES-CTR, counted by the position in the body. It is its own inverse. */
  private veil(bytes: Uint8Array, position: number): Buffer {
    const counter = Buffer.alloc(AES_BLOCK_BYTES);
    counter.writeUInt32BE(Math.floor(position / AES_BLOCK_BYTES), AES_BLOCK_BYTES - 4);
    const cipher = createCipheriv('aes-256-ctr', (this.veilKey ??= createSecretKey(randomBytes(KEY_BYTES))), counter);
    if (position % AES_BLOCK_BYTES > 0) cipher.update(Buffer.alloc(position % AES_BLOCK_BYTES));
    return cipher.update(bytes);
  }
}
