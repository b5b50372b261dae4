// The guards whose scenarios take long, and every scenario with no guard cut.
import { expect, test } from 'vitest';
import { broken, GUARDS, isLong, SCENARIOS } from './guard-cases.js';

test.each(Object.keys(SCENARIOS))('with every guard in place, "%s" breaks no rule', async (scenario) => {
  expect(await broken(scenario)).toEqual([]);
});

test.each(GUARDS.filter(isLong))('without %s, "%s" breaks %j', async (_, scenario, rules, ...cuts) => {
  expect(await broken(scenario, ...cuts)).toEqual(expect.arrayContaining(rules));
});
