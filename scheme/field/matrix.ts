// Matrices are row-major arrays of symbols.

/** A view, not a copy. */
export function rowOf(matrix: Uint32Array, row: number, width: number): Uint32Array {
  return matrix.subarray(row * width, (row + 1) * width);
}

export function transpose(matrix: Uint32Array, rows: number, columns: number): Uint32Array {
  const out = new Uint32Array(rows * columns);
  for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) out[j * rows + i] = matrix[i * columns + j]!;
  return out;
}
