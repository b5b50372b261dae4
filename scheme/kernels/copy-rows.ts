/** Below this many symbols a loop beats making a view for `set`. */
const SHORT_ROW = 48;

/** Copies `rows` runs of `width` symbols. In each array they start at its `At` and lie its `Stride` apart. */
export function copyRows(
  to: Uint32Array,
  toAt: number,
  toStride: number,
  from: Uint32Array,
  fromAt: number,
  fromStride: number,
  rows: number,
  width: number,
): void {
  if (toStride === width && fromStride === width && rows * width >= SHORT_ROW) {
    to.set(from.subarray(fromAt, fromAt + rows * width), toAt);
    return;
  }
  for (let row = 0; row < rows; row++, toAt += toStride, fromAt += fromStride) {
    if (width < SHORT_ROW) for (let i = 0; i < width; i++) to[toAt + i] = from[fromAt + i]!;
    else to.set(from.subarray(fromAt, fromAt + width), toAt);
  }
}
