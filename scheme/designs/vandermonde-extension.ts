// The Vandermonde design over an extension field, computed without building its matrix.
import type { ExtensionField } from '../field/extension-field.js';
import { addMod, invMod, mulMod, powersOf, subMod } from '../field/prime-field.js';
import { multiplyMatrices, subtractInto } from '../kernels/kernels.js';
import { rowOf, transpose } from '../field/matrix.js';
import type { PadSource } from './pad-source.js';

/** Devices are dealt in blocks whose scratch arrays hold about this many symbols each. */
const BLOCK_SYMBOLS = 1 << 19;
const MIN_BLOCK_DEVICES = 16;

/**
 * The Vandermonde design over GF(p^B), without ever holding its n·R elements.
 *
 * Device i + 1 gets N(x_i) for a uniform polynomial N of degree below R. Since x_i = γ(γ^i − 1)/(γ − 1) is an affine
 * function of γ^i, that is M(γ^i) for an equally uniform M. Writing ik = C(i+k,2) − C(i,2) − C(k,2) gives
 *
 *     Z_{i+1} = γ^−C(i,2) · Σ_k γ^C(i+k,2) · S_k,    where S_k = γ^−C(k,2) · M_k.
 *
 * S is N in another basis, so drawing S uniformly deals the same pads as H·N with the same probabilities, from only
 * n + R constants. The products are taken as polynomials, by their values at 2B − 1 points, so a symbol costs about two
 * base-field products whatever B is.
 */
export function extensionPadSource(n: number, R: number, gamma: Uint32Array, field: ExtensionField): PadSource {
  const { p, degree: B } = field;
  const points = 2 * B - 1;
  if (p < points) throw new RangeError(`expected a prime of at least ${points}, got ${p}`);
  const evaluation = evaluationMatrix(points, B, p);
  const interpolation = interpolationMatrix(points, field);

  /** From a run of elements to one row of values per point. */
  const evaluate = (elements: Uint32Array): Uint32Array => {
    const count = elements.length / B;
    const values = new Uint32Array(points * count);
    multiplyMatrices(values, evaluation, transpose(elements, count, B), points, B, count, p);
    return values;
  };
  const chirpLength = n + R - 2;
  const chirpValues = evaluate(chirp(gamma, chirpLength, field));
  const scales = chirp(field.inverse(gamma), n - 1, field);

  const expand = (source: Uint32Array, width: number, pads: Uint32Array): void => {
    if (width % B !== 0) throw new RangeError(`expected a width that is a multiple of ${B}, got ${width}`);
    const columns = width / B;
    const sourceValues = evaluate(source.subarray(0, R * width));
    const sourceAt = Array.from({ length: points }, (_, point) =>
      transpose(rowOf(sourceValues, point, R * columns), R, columns),
    );
    const fitting = Math.floor(BLOCK_SYMBOLS / Math.max(R, points * columns));
    const block = Math.min(n - 1, Math.max(MIN_BLOCK_DEVICES, fitting));
    const hankel = new Uint32Array(R * block);
    const values = new Uint32Array(points * columns * block);
    const sums = new Uint32Array(width * block);
    const unscaled = new Uint32Array(width);
    const parity = rowOf(pads, 0, width).fill(0);

    for (let first = 0; first < n - 1; first += block) {
      const devices = Math.min(block, n - 1 - first);
      const plane = columns * devices;
      for (let point = 0; point < points; point++) {
        const start = point * chirpLength + first;
        for (let k = 0; k < R; k++) hankel.set(chirpValues.subarray(start + k, start + k + devices), k * devices);
        const out = rowOf(values, point, plane);
        multiplyMatrices(out, sourceAt[point]!, hankel.subarray(0, R * devices), columns, R, devices, p);
      }
      const reduced = sums.subarray(0, B * plane);
      multiplyMatrices(reduced, interpolation, values.subarray(0, points * plane), B, points, plane, p);

      for (let i = 0; i < devices; i++) {
        for (let column = 0; column < columns; column++) {
          for (let j = 0; j < B; j++) unscaled[column * B + j] = reduced[j * plane + column * devices + i]!;
        }
        const pad = field.multiply(unscaled, rowOf(scales, first + i, B), rowOf(pads, first + i + 1, width));
        subtractInto(parity, pad, p);
      }
    }
  };
  return { granule: B, expand };
}

/** base^C(j,2) for j below `count`. */
function chirp(base: Uint32Array, count: number, field: ExtensionField): Uint32Array {
  const out = new Uint32Array(count * field.degree);
  let [value, step] = [field.constant(1), field.constant(1)];
  for (let j = 0; j < count; j++) {
    out.set(value, j * field.degree);
    value = field.multiply(value, step);
    step = field.multiply(step, base);
  }
  return out;
}

/** Row t holds the first B powers of the point t. */
function evaluationMatrix(points: number, B: number, p: number): Uint32Array {
  const matrix = new Uint32Array(points * B);
  for (let t = 0; t < points; t++) matrix.set(powersOf(t, B, p), t * B);
  return matrix;
}

/** Column t is the Lagrange polynomial of the point t, reduced to a field element. */
function interpolationMatrix(points: number, field: ExtensionField): Uint32Array {
  const { p, degree: B } = field;
  const vanishing = new Uint32Array(points + 1);
  vanishing[0] = 1;
  for (let t = 0; t < points; t++) {
    for (let j = t + 1; j >= 0; j--)
      vanishing[j] = subMod(j > 0 ? vanishing[j - 1]! : 0, mulMod(vanishing[j]!, t, p), p);
  }
  const rows = new Uint32Array(points * B);
  for (let t = 0; t < points; t++) {
    // Divides by (x − t), and evaluates the quotient at t along the way.
    const quotient = new Uint32Array(points);
    let value = 0;
    for (let j = points - 1, carry = 0; j >= 0; j--) {
      quotient[j] = carry = addMod(vanishing[j + 1]!, mulMod(carry, t, p), p);
      value = addMod(mulMod(value, t, p), carry, p);
    }
    field.multiply(field.reduce(quotient), field.constant(invMod(value, p)), rowOf(rows, t, B));
  }
  return transpose(rows, points, B);
}
