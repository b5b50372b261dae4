import { describe, expect, it } from 'vitest';
import { addChunkResidue, isSoundReport, residueOf } from '../../protocol/channels/check.js';
import { compileLayout, encodeReading, totalFault } from '../../protocol/channels/layout.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { bytesOf, chunkCount, chunkOf } from '../../protocol/wire/chunks.js';
import { primeFor } from '../../scheme/field/prime-field.js';
import { randomSymbols } from '../../scheme/field/random.js';
import { seededBytes } from '../scheme/reference-algebra.js';
import { mod } from '../support/bigint-field.js';

const prime = primeFor(6);
const layoutOf = (channels) =>
  compileLayout(uniformFleet({ relays: 3, devices: 2, collusion: 1, channels }).channels, 6, prime);
const weighted = (vector) => vector.subarray(0, -1).reduce((sum, x, j) => sum + BigInt(j + 2) * BigInt(x), 0n);
const residue = (vector) => mod(BigInt(vector.at(-1)) - weighted(vector), prime);

describe("a relay's check of a report", () => {
  it.each([1, 16, 255, 256, 15_999, 16_000, 32_007])('takes %i values in any order and alignment', (length) => {
    const layout = layoutOf({ v: { type: 'vector', length, min: 0, max: 9, step: 1 } });
    const pad = new Uint32Array(layout.symbols);
    randomSymbols(pad, prime, seededBytes(length));
    const masked = encodeReading(layout, { v: Array.from({ length }, (_, j) => j % 10) }).map(
      (symbol, j) => (symbol + pad[j]) % prime,
    );
    const passes = (report) => {
      let sum = 0;
      for (let chunk = chunkCount(report.length) - 1; chunk >= 0; chunk--) {
        const unaligned = Buffer.concat([Buffer.of(0), bytesOf(chunkOf(report, chunk))]).subarray(1);
        sum = addChunkResidue(sum, layout, chunk, unaligned);
      }
      return isSoundReport(layout, sum, residue(pad));
    };
    expect(passes(masked)).toBe(true);
    for (const j of [0, length >> 1, length]) expect(passes(masked.with(j, (masked[j] + 1) % prime))).toBe(false);
    expect(passes(pad)).toBe(false);
    for (const vector of [pad, pad.map(() => prime - 1)]) expect(residueOf(layout, vector)).toBe(residue(vector));
  });
});

describe("the server's check of a total", () => {
  /** These sums, with the check symbol that three careful devices would give them. */
  const totalOf = (...sums) => Uint32Array.of(...sums, mod(3n + weighted(Uint32Array.of(...sums, 0)), prime));

  it('fails a byte-swapped value, and names the channel', () => {
    const layout = layoutOf({ door: { type: 'boolean' }, temp: { type: 'number', min: -40, max: 85, step: 0.1 } });
    const swapped = Buffer.from(Uint32Array.of(615).buffer).readUInt32BE();
    expect(totalFault(layout, totalOf(1, 600 + 610 + swapped), 3)).toEqual({
      code: 'impossible-total',
      reason: expect.stringContaining('channel "temp" is more than 3 devices could have sent'),
    });
    expect(totalFault(layout, totalOf(1, 1825), 4).code).toBe('bad-check');
  });

  it('allows every symbol exactly what its devices can send', () => {
    const layout = layoutOf({ n: { type: 'number', min: 0, max: 2 ** 30, step: 1, optional: true, clip: true } });
    const most = [1, 2 ** 28 - 1, 4, 1].map((top) => 3 * top);
    expect(totalFault(layout, totalOf(...most), 3)).toBeNull();
    most.forEach((sum, j) =>
      expect(totalFault(layout, totalOf(...most.with(j, sum + 1)), 3).code).toBe('impossible-total'),
    );
  });
});
