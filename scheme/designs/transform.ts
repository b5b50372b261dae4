// Z_i = Σ_{k=1…R} N_k ω^ik for every i < n, by a mixed-radix transform that skips the n − R − 1 coefficients that are zero.
//
// For a divisor s of n, let Y_s[r + s·i] = Σ_j N_{r+sj} ω^sij, where r < s and i < n/s. Then Y_1 = Z, Y_n = N, and
//
//     Y_s[r + s·i] = Σ_{q<f} ω^siq · Y_sf[r + s·q + s·f·(i mod n/sf)]        for any radix f that divides n/s.
//
// A stage is one use of that rule. The first has f = n/s, so it reads N itself, and has only about R/s terms that
// are not zero. If n is prime it is the only stage, and equals the direct product. Every Y is a row of many columns.
import { copyRows } from '../kernels/copy-rows.js';
import { addMod, divisorsOf, powersOf } from '../field/prime-field.js';
import type { PadSource } from './pad-source.js';
import { addMultiple } from '../kernels/plain-kernels.js';
import { FIRST_WORD, instantiate } from '../kernels/simd.js';

interface Stage {
  /** s. */
  stride: number;
  /** f. */
  radix: number;
}

/** Memory for a transform: ω^0 … ω^(n−1), room for one output's coefficients, and two areas of n rows. */
interface Engine {
  words: Uint32Array;
  runStage(out: number, input: number, inputRows: number, stage: Stage, width: number): void;
}

/** Reducing and storing a stage's output costs about as much as this many terms. */
const STAGE_COST = 5;

/** Columns are taken so many at a time that an area has about this many symbols, and stays in the cache. */
const AREA_SYMBOLS = 1 << 17;

/** The SIMD kernel works on eight columns at once. */
const LANES = 8;

/** Fewer products than this take less time than making a WebAssembly memory. */
const MIN_SIMD_WORK = 1 << 15;

/** The cheapest stages that end in Y_1, in the order they run. */
export function planStages(n: number, R: number): Stage[] {
  const divisors = divisorsOf(n);
  const best = new Map<number, { cost: number; stages: Stage[] }>();
  for (const stride of divisors.toReversed()) {
    let choice = { cost: (R + 1) / stride + STAGE_COST, stages: [{ stride, radix: n / stride }] };
    for (const radix of divisors) {
      const before = best.get(stride * radix);
      if (before && before.cost + radix + STAGE_COST < choice.cost) {
        choice = { cost: before.cost + radix + STAGE_COST, stages: [...before.stages, { stride, radix }] };
      }
    }
    best.set(stride, choice);
  }
  return best.get(1)!.stages;
}

export function prunedTransform(n: number, R: number, omega: number, p: number): PadSource['expand'] {
  const stages = planStages(n, R);
  const columns = LANES * Math.max(1, Math.floor(AREA_SYMBOLS / n / LANES));
  const [powers, coefficients, firstArea] = [FIRST_WORD, FIRST_WORD + n, FIRST_WORD + LANES * Math.ceil(n / 4)];
  const areas = [firstArea, firstArea + n * columns] as const;
  const size = firstArea + 2 * n * columns;

  const simdEngine = (): Engine | null => {
    const simd = instantiate(size);
    if (!simd) return null;
    simd.words.set(powersOf(omega, n, p), powers);
    simd.run.toMontgomery(4 * powers, n, p);
    return {
      words: simd.words,
      runStage: (out, input, inputRows, { stride, radix }, width) =>
        simd.run.transformStage(
          4 * out,
          4 * input,
          inputRows,
          4 * powers,
          4 * coefficients,
          n,
          stride,
          radix,
          width,
          p,
        ),
    };
  };

  const plainEngine = (): Engine => {
    const words = new Uint32Array(size);
    words.set(powersOf(omega, n, p), powers);
    return {
      words,
      runStage(out, input, inputRows, { stride, radix }, width) {
        words.fill(0, out, out + n * width);
        for (let row = 0; row < n; row++) {
          const r = row % stride;
          const step = row - r;
          let from = r + ((step * radix) % n);
          for (let q = 0, exponent = 0; q < radix && from < inputRows; q++, from += stride) {
            addMultiple(words, out + row * width, words, input + from * width, width, words[powers + exponent]!, p);
            exponent = addMod(exponent, step, n);
          }
        }
      },
    };
  };

  let simd: Engine | null | undefined;
  let plain: Engine | undefined;

  return (source, width, pads) => {
    if (source.length !== R * width || pads.length !== n * width) {
      throw new RangeError(
        `expected ${R} and ${n} rows of ${width} symbols, got ${source.length} and ${pads.length} symbols`,
      );
    }
    if (simd === undefined && n * R * width >= MIN_SIMD_WORK) simd = simdEngine();
    const engine = simd ?? (plain ??= plainEngine());
    const { words } = engine;

    for (let column = 0; column < width; column += columns) {
      const count = Math.min(columns, width - column);
      let [input, out] = areas;
      words.fill(0, input, input + count); // N_0
      copyRows(words, input + count, count, source, column, width, R, count);
      for (const stage of stages) {
        engine.runStage(out, input, stage === stages[0] ? R + 1 : n, stage, count);
        [input, out] = [out, input];
      }
      copyRows(pads, column, width, words, input, count, n, count);
    }
    words.fill(0, 0, FIRST_WORD);
    for (const area of areas) words.fill(0, area, area + n * Math.min(columns, width));
  };
}
