import { describe, expect, it } from 'vitest';
import { countRounds, probability, roundsOrDuration } from '../../cli/usage.js';

describe('--rounds', () => {
  const count = (text, periodMs) => countRounds(roundsOrDuration(100_000)(text), { periodMs });

  it.each([
    ['500', null, 500],
    ['30d', 60_000, 43_200],
    ['1.5 h', 900_000, 6],
    ['20m', 900_000, 2],
    ['1s', 900_000, 1],
  ])('reads %s at a period of %s ms as %d', (text, periodMs, rounds) => {
    expect(count(text, periodMs)).toBe(rounds);
  });

  it.each(['', '0', '0d', '-3', '1.5', '1,000', '1e3', '100001', 'soon'])('refuses "%s" with both forms', (text) => {
    expect(() => count(text, 1000)).toThrow(/from 1 to 100,000, in digits alone, or a duration such as/);
  });

  it('refuses a duration for a fleet on request, or one that is too long', () => {
    expect(() => count('30d', null)).toThrow(/--rounds 30d needs a period.*--rounds 1000/);
    expect(() => count('30d', 1000)).toThrow(/2,592,000 rounds.*at most 1d 3h 46m 40s/);
  });
});

describe('a probability', () => {
  it('is the same as a percentage and as a fraction', () => {
    expect(['20%', '0.7 %', '100%', '0%', '0.2'].map(probability)).toEqual([0.2, 0.007, 1, 0, 0.2]);
  });

  it.each(['%', '101%', '-1%', '20', '1.2.3%', ''])('is not "%s"', (text) => {
    expect(() => probability(text)).toThrow(/such as 10%/);
  });
});
