// Lets a reading on this machine name a .npy file where a vector's values would stand. A broker's messages never can.
import { readUserFile } from '../../../platform/storage/read-file.js';
import { ReadingError, type ChannelSpec, type Reading } from '../../../protocol/channels/index.js';
import { MAX_SYMBOLS } from '../../../protocol/channels/layout.js';
import { decodeNpy } from '../../../protocol/channels/npy.js';
import { HushsumError } from '../../../scheme/error.js';

/** The longest vector in doubles, and a header. */
const MAX_NPY_BYTES = 8 * MAX_SYMBOLS + 10_000;

function isNpyPath(value: unknown): value is string {
  return typeof value === 'string' && value.endsWith('.npy');
}

/** For one message. Each file is read once, however many batches ask for it. */
export class VectorFiles {
  private readonly vectors = new Map<string, Float32Array | Float64Array>();

  /** Throws a `ReadingError` if a file is of no use. */
  resolve(channel: ChannelSpec, value: unknown): unknown {
    if (channel.type !== 'vector') return value;
    if (isNpyPath(value) && channel.maxWeight === undefined) return this.read(value);
    const { values, weight } = (value ?? {}) as Reading;
    return isNpyPath(values) ? { values: this.read(values), weight } : value;
  }

  private read(path: string): Float32Array | Float64Array {
    try {
      const vector = this.vectors.get(path) ?? decodeNpy(readUserFile(path, MAX_NPY_BYTES), path);
      this.vectors.set(path, vector);
      return vector;
    } catch (error) {
      throw error instanceof HushsumError ? new ReadingError(error.message) : error;
    }
  }
}
