import { expect, it } from 'vitest';
import { dealtRelay, MINUTE, open, upTo } from './driven-archive.js';

it("keeps a week of one-minute rounds across a restart, and lets them go once they're settled", async () => {
  const week = 7 * 24 * 60;
  const disk = await dealtRelay(week + 30);
  const alone = open(disk);
  for (const round of upTo(week)) alone.collect(round);
  expect(disk.bytesUnder('state')).toBeLessThan(week * 200);

  const relay = open(disk.durableCopy());
  const seen: number[][] = [];
  for (let record = relay.archive.after(0); record; record = relay.archive.after(record.round)) {
    seen.push([record.slot!, relay.first(record.round, 'sum')]);
    relay.answer(record.round);
  }
  expect(seen).toEqual(upTo(week).map((round) => [round * MINUTE, 2 * round + 1]));
  expect(relay.first(1, 'answer')).toBe(7);
  for (const round of upTo(24)) relay.collect(week + round, undefined, week);
  expect([1, week].map((round) => relay.archive.isExpired(round))).toEqual([true, true]);
});
