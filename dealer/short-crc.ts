// CRC-32 of a few symbols. A call into zlib costs as much as checksumming a kilobyte, and a batch has millions of blocks.

/** The reflected polynomial of zlib's CRC-32. */
const POLYNOMIAL = 0xedb8_8320;

/** Entry 256·k + b is the CRC state after the byte b and then k zero bytes. */
const TABLE = new Int32Array(4 * 256);
for (let entry = 0; entry < TABLE.length; entry++) {
  let state = entry < 256 ? entry : TABLE[entry - 256]!;
  for (let bit = 0; bit < 8; bit++) state = (state >>> 1) ^ (POLYNOMIAL & -(state & 1));
  TABLE[entry] = state;
}

/** Equals zlib's `crc32(bytes, seed)` over the little-endian bytes of symbols[start … end − 1]. */
export function shortCrc(symbols: Uint32Array, start: number, end: number, seed: number): number {
  let state = ~seed;
  for (let i = start; i < end; i++) {
    state ^= symbols[i]!;
    state =
      TABLE[768 + (state & 255)]! ^
      TABLE[512 + ((state >>> 8) & 255)]! ^
      TABLE[256 + ((state >>> 16) & 255)]! ^
      TABLE[state >>> 24]!;
  }
  return ~state >>> 0;
}
