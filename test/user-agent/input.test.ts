import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { readingLines } from '../../cli/commands/agent/input.js';

const read = (pieces: (string | Buffer)[], maxBytes?: number) =>
  Readable.from(readingLines(Readable.from(pieces.map((piece) => Buffer.from(piece))), maxBytes)).toArray();

it('joins a line that arrives in pieces, even inside a character', async () => {
  const bytes = Buffer.from('{"é":1}\r\n{"b":2}');
  expect(await read([bytes.subarray(0, 3), bytes.subarray(3)])).toEqual([{ é: 1 }, { b: 2 }]);
});

it('skips an overlong line and goes on', async () => {
  expect(await read(['{"a":"', 'x'.repeat(100), '"}\n{"b":2}\n'], 50)).toEqual([
    'Skipped line 1 of the input: it is longer than 50 bytes.',
    { b: 2 },
  ]);
});

it('keeps its complaints few when every line is bad', async () => {
  const output = (await read(['nope\n'.repeat(2500), '{"a":1}\n'])).filter(Boolean);
  expect(output).toHaveLength(13);
  expect(output.at(-1)).toEqual({ a: 1 });
});

it("keeps the rest of a line that holds Python's NaN, and leaves text alone", async () => {
  expect(await read(['{"a": NaN, "b": -Infinity, "c": "NaN \\" inf", "d": 1}'])).toEqual([
    { a: null, b: Infinity, c: 'NaN " inf', d: 1 },
  ]);
});
