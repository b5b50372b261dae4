import fc from 'fast-check';
import { expect, it } from 'vitest';
import { RoundSet, type RoundRange } from '../../protocol/batch/round-set.js';

const ROUNDS = Array.from({ length: 50 }, (_, index) => index + 1);
const within = (ranges: readonly RoundRange[]) =>
  ROUNDS.filter((r) => ranges.some(([from, to]) => from <= r && r <= to));

it('holds exactly the rounds added, in the fewest ranges', () => {
  const range = fc
    .tuple(fc.integer({ min: 1, max: 40 }), fc.nat(5))
    .map(([from, more]) => [from, from + more] as const);
  const property = fc.property(fc.array(range), fc.nat(50), (added, limit) => {
    const set = new RoundSet();
    for (const [from, to] of added) set.add(from, to);
    const members = within(added);
    expect(ROUNDS.filter((round) => set.has(round))).toEqual(members);
    expect(set.highest).toBe(Math.max(0, ...members));
    expect(set.ranges).toHaveLength(members.filter((round) => !members.includes(round - 1)).length);
    expect(within(set.gapsBelow(limit))).toEqual(ROUNDS.filter((round) => round < limit && !members.includes(round)));
  });
  fc.assert(property, { seed: 1 });
});
