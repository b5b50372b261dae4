import { createCipheriv, createHash } from 'node:crypto';

/** A repeatable byte source, in the shape of `RandomBytes`. */
export function seededBytes(seed: string) {
  const stream = createCipheriv('aes-256-ctr', createHash('sha256').update(seed).digest(), Buffer.alloc(16));
  return (target: Uint8Array) => target.set(stream.update(Buffer.alloc(target.length)));
}

/** Repeatable symbols below p, half of them at the edges where reductions go wrong. They start unaligned for SIMD. */
export function edgySymbols(count: number, p: number, seed = '') {
  const symbols = new Uint32Array(count + 1).subarray(1);
  seededBytes(`${count} ${p} ${seed}`)(new Uint8Array(symbols.buffer));
  const edges = [0, 1, p - 1, p - 1, p - 2, p >> 1, 65_535, 65_536];
  symbols.forEach((draw, i) => (symbols[i] = (draw & 8 ? edges[draw & 7] : draw >>> 1) % p));
  return symbols;
}

/** The symbols' bytes at an odd address. */
export function unaligned(symbols: Uint32Array) {
  const bytes = new Uint8Array(symbols.byteLength + 1).subarray(1);
  bytes.set(new Uint8Array(symbols.buffer, symbols.byteOffset, symbols.byteLength));
  return bytes;
}
