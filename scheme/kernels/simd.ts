// Loads the WebAssembly kernels on first use. Wherever that fails, callers get null and use typed arrays.
import { SIMD_BINARY } from './simd-binary.generated.js';

/** An address in an instance's memory. */
type At = number;

type Quantiser = (
  out: At,
  values: At,
  count: number,
  min: number,
  step: number,
  levels: number,
  clip: boolean,
  weight: number,
) => number;

/** The exports of scheme/kernels/assembly/index.ts. */
export interface SimdExports {
  add(acc: At, x: At, count: number, p: number): void;
  addChecked(acc: At, x: At, count: number, p: number): 0 | 1;
  subtract(acc: At, x: At, count: number, p: number): void;
  allBelow(x: At, count: number, p: number): 0 | 1;
  weightedSum(x: At, count: number, weight: number, p: number): number;
  quantise32: Quantiser;
  quantise64: Quantiser;
  clippedCount(): number;
  toMontgomery(symbols: At, count: number, p: number): void;
  multiply(out: At, a: At, b: At, m: number, r: number, w: number, p: number, accumulate: boolean): void;
  transformStage(
    out: At,
    input: At,
    inputRows: number,
    powers: At,
    coefficients: At,
    n: number,
    stride: number,
    radix: number,
    width: number,
    p: number,
  ): void;
}

/** The kernels with a memory of their own, which the garbage collector frees with them. */
export interface Simd {
  run: SimdExports;
  memory: WebAssembly.Memory;
  bytes: Uint8Array;
  words: Uint32Array;
}

/** The first symbol that callers may use. The kernels keep what lies below it, and read up to as far past the end. */
export const FIRST_WORD = 16;

const PAGE_WORDS = 1 << 14;

/** Addresses are passed as signed 32-bit integers. */
const MAX_PAGES = 1 << 15;

let compiled: WebAssembly.Module | null | undefined;

function compile(): WebAssembly.Module | null {
  try {
    return new WebAssembly.Module(Buffer.from(SIMD_BINARY, 'base64'));
  } catch {
    // There is no WebAssembly (as under --jitless), or the processor has no SIMD.
    return null;
  }
}

/** An instance with room for `words` symbols from FIRST_WORD on, all zero. */
export function instantiate(words: number): Simd | null {
  if (compiled === undefined) compiled = compile();
  const pages = Math.ceil((words + 2 * FIRST_WORD) / PAGE_WORDS);
  if (compiled === null || pages > MAX_PAGES) return null;
  let memory: WebAssembly.Memory;
  try {
    memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
  } catch {
    // Each memory reserves gigabytes of address space, which a limit such as `ulimit -v` can refuse.
    return null;
  }
  const run = new WebAssembly.Instance(compiled, { env: { memory } }).exports as unknown as SimdExports;
  return { run, memory, bytes: new Uint8Array(memory.buffer), words: new Uint32Array(memory.buffer) };
}
