// These run the built kernels in processes that really lack WebAssembly, SIMD or address space.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { Accumulator } from '../../scheme/kernels/accumulator.js';
import { cyclicPadSource } from '../../scheme/designs/cyclic.js';
import { primeFor, rootOfUnity } from '../../scheme/field/prime-field.js';
import * as kernels from '../../scheme/kernels/kernels.js';

const built = (name) => JSON.stringify(new URL(`../../dist/scheme/${name}.js`, import.meta.url).href);
const IMPORTS = `
  import { Accumulator } from ${built('kernels/accumulator')};
  import { cyclicPadSource } from ${built('designs/cyclic')};
  import * as kernels from ${built('kernels/kernels')};
  import { createHash } from 'node:crypto';`;

/** Runs here and, as text, in each child. */
function digestOfEveryKernel(scheme, p, omega, length) {
  const { kernels, Accumulator, cyclicPadSource, createHash } = scheme;
  const hash = createHash('sha256');
  const x = Uint32Array.from({ length }, (_, i) => (i % 5 ? (Math.imul(i, 0x9e37_79b1) >>> 0) % p : p - 1));
  const y = x.toReversed();
  const values = Float32Array.from(x, (symbol) => symbol / 2 ** 30 - 1);
  kernels.addInto(x, y, p);
  kernels.subtractInto(y, x, p);
  kernels.combineInto(x, y, Uint32Array.of(p - 2), p);
  const sum = new Accumulator(length, p);
  const pads = new Uint32Array(length);
  const levels = new Uint32Array(length);
  const outcomes = [
    sum.addBytes(0, new Uint8Array(x.buffer)),
    sum.addBytes(0, new Uint8Array(y.buffer)),
    sum.addBytes(0, new Uint8Array(y.with(-1, p).buffer)),
    kernels.weightedSum(x, 2, p),
    kernels.quantiseInto(levels, values, { min: -0.9, step: 1e-4, levels: 18_000, clip: true, weight: 7 }),
  ];
  cyclicPadSource(60, 30, omega, p).expand(x.subarray(0, length / 2), length / 60, pads);
  for (const part of [x, y, sum.symbols(), pads, levels, JSON.stringify(outcomes)]) hash.update(part);
  return hash.digest('hex');
}

const p = primeFor(60);
const omega = rootOfUnity(60, p);
const call = (length) =>
  `(${digestOfEveryKernel})({ kernels, Accumulator, cyclicPadSource, createHash }, ${p}, ${omega}, ${length})`;

function run([program, ...flags], script) {
  const options = { encoding: 'utf8', stdio: 'pipe' } as const;
  return execFileSync(program, [...flags, '--input-type=module', '-e', IMPORTS + script], options).trim();
}

const node = process.execPath;

it.for([
  ['WebAssembly', [node, '--jitless'], true],
  ['SIMD', [node, '--no-enable-sse4-1'], process.arch === 'x64'],
  // Only up to Node 20 does every WebAssembly memory insist on its guard region.
  [
    'address space',
    ['sh', '-c', 'ulimit -v 3000000 && exec "$@"', 'sh', node],
    process.platform === 'linux' && process.arch === 'x64' && process.version.startsWith('v20.'),
  ],
])('gives the same results without %s', ([, command, possible], { skip }) => {
  skip(!possible);
  const expected = digestOfEveryKernel({ kernels, Accumulator, cyclicPadSource, createHash }, p, omega, 4020);
  expect(kernels.kernelBackend()).toBe('simd');
  expect(run(command, `console.log(${call(4020)}, kernels.kernelBackend())`)).toBe(`${expected} plain`);
});

it('loads no WebAssembly until an input is long', () => {
  const script = `
    let compiled = 0;
    WebAssembly.Module = class extends WebAssembly.Module { constructor(bytes) { super(bytes); compiled++; } };
    ${call(60)};
    const afterShort = compiled;
    ${call(4020)};
    console.log(afterShort, compiled);`;
  expect(run([node], script)).toBe('0 1');
});
