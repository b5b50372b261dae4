import { expect, test } from 'vitest';
import { bytesOf, CHUNK_SYMBOLS, chunkOf } from '../../protocol/wire/chunks.js';
import { Download } from '../../server/rounds/download.js';

test('a reused vector shows nothing until every chunk has replaced what it held', () => {
  const symbols = 2 * CHUNK_SYMBOLS + 5;
  const spare = new Uint32Array(symbols).fill(7);
  const sent = Uint32Array.from({ length: symbols }, (_, index) => 10 + index);
  const batch = { keys: { symbols, prime: 2 ** 31 - 1 }, spareVectors: [spare] };
  const download = new Download(batch);
  download.heading = true;
  for (const chunk of [2, 0, 2, 1]) {
    expect(download.vector).toBeUndefined();
    expect(download.take(chunk, bytesOf(chunkOf(sent, chunk)))).toBe(true);
  }
  expect(download.vector).toBe(spare);
  expect(download.vector).toEqual(sent);
  expect(batch.spareVectors).toEqual([]);
});
