// CRC-32 of a few symbols. A call into zlib costs as much as checksumming a kilobyte, and a batch has millions of blocks.

/** The reflected polynomial of zlib's CRC-32. */
const POLYNOMIAL = 0xedb8_8320;

/** Entry 256·k + b is the CRC state after the byte b and then k zero bytes. */
const TABLE = new Int32Array(8 * 256);
for (let entry = 0; entry < TABLE.length; entry++) {
  let state = entry < 256 ? entry : TABLE[entry - 256]!;
  for (let bit = 0; bit < 8; bit++) state = (state >>> 1) ^ (POLYNOMIAL & -(state & 1));
  TABLE[entry] = state;
}

/** What four bytes add to the state when `zeros` more bytes follow them. */
function spread(word: number, zeros: number): number {
  const at = 256 * zeros;
  return (
    TABLE[at + 768 + (word & 255)]! ^
    TABLE[at + 512 + ((word >>> 8) & 255)]! ^
    TABLE[at + 256 + ((word >>> 16) & 255)]! ^
    TABLE[at + (word >>> 24)]!
  );
}

/** Copies `count` symbols and appends what zlib's `crc32(bytes, seed)` gives for them. */
export function copyWithCrc(
  to: Uint32Array,
  toAt: number,
  from: Uint32Array,
  fromAt: number,
  count: number,
  seed: number,
): void {
  let state = ~seed;
  let i = 0;
  for (; i + 1 < count; i += 2) {
    const first = (to[toAt + i] = from[fromAt + i]! | 0);
    const second = (to[toAt + i + 1] = from[fromAt + i + 1]! | 0);
    state = spread(state ^ first, 4) ^ spread(second, 0);
  }
  if (i < count) state = spread(state ^ (to[toAt + i] = from[fromAt + i]!), 0);
  to[toAt + count] = ~state;
}
