import { allBelow } from '../../scheme/kernels/kernels.js';

/** 64,000 bytes of symbols, so that a chunk with its header stays under 64 KiB. */
export const CHUNK_SYMBOLS = 16_000;

export function chunkCount(symbols: number): number {
  return Math.ceil(symbols / CHUNK_SYMBOLS);
}

/** Every chunk is full but the last. */
export function chunkLength(symbols: number, chunk: number): number {
  return Math.min(CHUNK_SYMBOLS, symbols - chunk * CHUNK_SYMBOLS);
}

export function chunkOf(vector: Uint32Array, chunk: number): Uint32Array {
  return vector.subarray(chunk * CHUNK_SYMBOLS, (chunk + 1) * CHUNK_SYMBOLS);
}

/** The wire and disk form of symbols, without a copy. `platform/` refuses to start on a big-endian machine. */
export function bytesOf(symbols: Uint32Array): Uint8Array {
  return new Uint8Array(symbols.buffer, symbols.byteOffset, symbols.byteLength);
}

export function hasChunkLength(symbols: number, chunk: number, bytes: Uint8Array): boolean {
  return chunk < chunkCount(symbols) && bytes.length === 4 * chunkLength(symbols, chunk);
}

/** Whether received bytes can be this chunk of a vector: its exact length, and every symbol in range. */
export function fitsChunk(vector: { symbols: number; prime: number }, chunk: number, bytes: Uint8Array): boolean {
  return hasChunkLength(vector.symbols, chunk, bytes) && allBelow(bytes, vector.prime);
}
