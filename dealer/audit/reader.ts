// Reads a dealt batch's key files for the audit.
import type { Disk, DiskFile } from '../../platform/storage/disk.js';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { KeyFile, UnusableKeyError } from '../../platform/keys/key-file.js';
import { keyFilePath, type KeyKind, type RoundSize } from '../../platform/keys/kinds.js';
import { bytesOf, CHUNK_SYMBOLS, chunkLength } from '../../protocol/wire/chunks.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { linkIdentity, nodeFolder } from '../../protocol/wire/names.js';
import { HushsumError } from '../../scheme/error.js';
import { addInto, allBelow, multiplyMatrices } from '../../scheme/kernels/kernels.js';
import { addMod, mulMod } from '../../scheme/field/prime-field.js';
import { rowOf } from '../../scheme/field/matrix.js';
import { holdersOf } from '../deal/holders.js';
import { Faults } from './check.js';

/** A stretch of the pad stream, which is every round's symbols end to end. */
export interface Window {
  start: number;
  length: number;
  /** Per symbol, whether it was erased or unreadable in some file. */
  flags: Uint8Array;
}

export const SPENT = 1;
const UNREADABLE = 2;

const READ_AHEAD_BYTES = 1 << 16;
const CHECKS_AT_A_TIME = 1 << 18;

/** A round of a small report is a few bytes, and an audit reads millions of them in order. */
export class ReadAheadDisk extends FolderDisk {
  override open(path: string): DiskFile {
    const file = super.open(path, 'read');
    const ahead = Buffer.allocUnsafe(Math.min(READ_AHEAD_BYTES, file.size));
    const readThrough = file.read.bind(file);
    let [start, end] = [0, 0];
    file.read = (target, position) => {
      if (target.length >= ahead.length) return readThrough(target, position);
      if (position < start || position + target.length > end) {
        [start, end] = [position, position + readThrough(ahead, position)];
      }
      return ahead.copy(target, 0, position - start, Math.min(end, position + target.length) - start);
    };
    return file;
  }
}

/** Reads windows of a batch's key files, one file open at a time, and notes what is wrong with them. */
export class BatchReader {
  readonly faults = new Faults();
  private readonly scanned = new Set<KeyKind>();

  constructor(
    private readonly disk: Disk,
    private readonly manifest: Manifest,
    private readonly batch: string,
  ) {}

  /** A device's pads, or a relay's own. */
  pads(role: 'device' | 'relay', name: string, window: Window): Uint32Array {
    return this.row(role, name, 'pads', this.manifest.layout.symbols, window);
  }

  /** Each combination of a relay's check symbols, round by round. This window counts rounds, not symbols. */
  checks(name: string, combinations: Uint32Array[], rounds: Window): Uint32Array[] {
    const { prime } = this.manifest;
    const devices = combinations[0]!.length;
    const sums = combinations.map(() => new Uint32Array(rounds.length));
    const step = Math.ceil(CHECKS_AT_A_TIME / devices);
    for (let done = 0; done < rounds.length; done += step) {
      const length = Math.min(step, rounds.length - done) * devices;
      const flags = new Uint8Array(length);
      const symbols = this.row('relay', name, 'checks', devices, {
        start: (rounds.start + done) * devices,
        length,
        flags,
      });
      for (let j = 0; j < length; j++) {
        const round = done + Math.floor(j / devices);
        rounds.flags[round]! |= flags[j]!;
        for (let i = 0; i < sums.length; i++) {
          sums[i]![round] = addMod(sums[i]![round]!, mulMod(combinations[i]![j % devices]!, symbols[j]!, prime), prime);
        }
      }
    }
    return sums;
  }

  /** Each combination of the rows of a relay's shares. */
  shares(name: string, combinations: Uint32Array[], window: Window): Uint32Array[] {
    const { prime } = this.manifest;
    const sums = combinations.map(() => new Uint32Array(window.length));
    const factors = new Map<string, Uint32Array>();
    const scratch = new Uint32Array(combinations.length * CHUNK_SYMBOLS);
    const size = { symbols: this.manifest.layout.symbols, rows: combinations[0]!.length };
    this.scan('relay', name, 'shares', size, window, (symbols, firstRow, rows, at, from, to) => {
      let factor = factors.get(`${firstRow}+${rows}`);
      if (!factor) {
        factor = new Uint32Array(combinations.length * rows);
        for (const [i, weights] of combinations.entries())
          factor.set(weights.subarray(firstRow, firstRow + rows), i * rows);
        factors.set(`${firstRow}+${rows}`, factor);
      }
      const width = symbols.length / rows;
      const product = scratch.subarray(0, combinations.length * width);
      multiplyMatrices(product, factor, symbols, combinations.length, rows, width, prime);
      sums.forEach((sum, i) =>
        addInto(sum.subarray(at + from, at + to), rowOf(product, i, width).subarray(from, to), prime),
      );
    });
    return sums;
  }

  /** Reads every file of the kinds that no relation has looked at, and returns how many key files the batch has. */
  readRemaining(windowSymbols: number): number {
    const scanned = new Set(this.scanned);
    let count = 0;
    for (const { holding, files, names } of holdersOf(this.manifest)) {
      count += files.length * names.length;
      for (const file of files.filter(({ kind }) => !scanned.has(kind))) {
        const total = this.manifest.rounds * file.symbols;
        for (let start = 0; start < total; start += windowSymbols) {
          const length = Math.min(windowSymbols, total - start);
          const window = { start, length, flags: new Uint8Array(length) };
          for (const name of names) this.scan(holding.role, name, file.kind, file, window, () => undefined);
        }
      }
    }
    return count;
  }

  private row(role: 'device' | 'relay', name: string, kind: KeyKind, symbols: number, window: Window): Uint32Array {
    const row = new Uint32Array(window.length);
    this.scan(role, name, kind, { symbols, rows: 1 }, window, (block, _firstRow, _rows, at, from, to) => {
      for (let j = from; j < to; j++) row[at + j] = block[j]!;
    });
    return row;
  }

  /** Shows `use` each sound block. Its columns `from` up to `to` lie in the window, column j at `at + j`. */
  private scan(
    role: 'device' | 'relay',
    name: string,
    kind: KeyKind,
    { symbols, rows }: RoundSize,
    { start, length, flags }: Window,
    use: (symbols: Uint32Array, firstRow: number, rows: number, at: number, from: number, to: number) => void,
  ): void {
    const { batch, disk } = this;
    const { firstRound, rounds, prime } = this.manifest;
    this.scanned.add(kind);
    const path = `${nodeFolder(role, name)}/${keyFilePath(batch, kind)}`;
    const mark = (from: number, to: number, flag: number): void => {
      for (let j = from; j < to; j++) flags[j]! |= flag;
    };
    let damaged = false;
    let file: KeyFile | undefined;
    try {
      const owner = linkIdentity(role, name, batch);
      file = new KeyFile(disk, path, { batch, owner, firstRound, rounds, symbols, rows }, 'read');
      for (let done = 0; done < length;) {
        const round = firstRound + Math.floor((start + done) / symbols);
        const column = (start + done) % symbols;
        const chunk = Math.floor(column / CHUNK_SYMBOLS);
        const from = column % CHUNK_SYMBOLS;
        const at = done - from;
        const to = Math.min(chunkLength(symbols, chunk), length - at);
        try {
          file.read(round, chunk, (block, { firstRow, rows }) => {
            if (!allBelow(bytesOf(block), prime)) {
              throw new HushsumError(
                `${disk.describe(path)} holds a symbol outside the field in round ${round}.`,
                'damaged',
              );
            }
            use(block, firstRow, rows, at, from, to);
          });
        } catch (error) {
          if (!(error instanceof UnusableKeyError)) throw error;
          mark(done, at + to, error.state === 'erased' ? SPENT : UNREADABLE);
          if (error.state === 'damaged' && !damaged) this.faults.add(error.message);
          damaged ||= error.state === 'damaged';
        }
        done = at + to;
      }
    } catch (error) {
      if (!(error instanceof HushsumError)) throw error;
      mark(0, length, UNREADABLE);
      this.faults.add(error.message);
    } finally {
      file?.close();
    }
  }
}
