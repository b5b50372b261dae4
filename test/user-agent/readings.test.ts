import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Readings } from '../../user-agent/readings/readings.js';

const MINUTE = 60_000;
const number = (name, more = {}) => ({ name, type: 'number', min: '0', max: '10', step: '0.1', ...more });
const termsOf = (...channels) => ({ channels, periodMs: MINUTE, freshMs: MINUTE + 10_000 });

/** A device whose rounds open on the minute. */
function device(...channels) {
  const notices: string[] = [];
  const terms = termsOf(...channels);
  let origin;
  const start = (stored?) =>
    new Readings([terms], { stored, originOf: () => origin, notice: (code) => void notices.push(code) });
  let readings = start();
  let round = 0;
  return {
    notices,
    add: (message, second = 30) => readings.add(message, round * MINUTE + second * 1000),
    take: () => readings.take(++round, round * MINUTE),
    miss: (rounds) => void (round += rounds),
    rewire: (to) => void (origin = to),
    late: () => readings.settle(round, 'unused'),
    restart: () => void (readings = start(JSON.parse(JSON.stringify(readings.stored)))),
  };
}

/** One value a round in, one amount a round out. */
function rises(values, more = {}) {
  const meter = device(number('e', { take: 'increase', ...more }));
  return values.map((e) => (meter.add({ e }), Number(meter.take()?.e)));
}

describe('merging', () => {
  it('keeps each channel through messages that lack it, or hold a bad value for it', () => {
    const home = device(number('watts'), number('volts', { source: ['grid', 'v'] }));
    for (const message of [{ watts: 7 }, { uptime: 12 }, { grid: { v: 2 }, watts: NaN }, { watts: 99 }, { watts: 'x' }])
      home.add(message);
    expect(home.take()).toEqual({ watts: 7, volts: 2 });
    expect(home.notices).toEqual(['bad-reading', 'bad-reading']);
    expect(home.take()).toBeNull();
  });

  it('sits out without a required channel, and keeps the amounts for later', () => {
    const home = device(number('watts'), number('e', { take: 'sum' }));
    home.add({ e: 1 });
    expect(home.take()).toBeNull();
    home.add({ e: 2, watts: 5 });
    expect(home.take()).toEqual({ watts: 5, e: '3' });
  });

  it('lets a value go stale, or holds it for as long as it is told', () => {
    const [plain, holding] = [device(number('v')), device(number('v', { holdMs: 3 * MINUTE }))];
    plain.add({ v: 1 });
    plain.miss(1);
    expect(plain.take()).toBeNull();
    holding.add({ v: 1 });
    expect([1, 2, 3, 4].map(() => holding.take()?.v)).toEqual([1, 1, 1, undefined]);
  });

  it('says once that the sensor is quiet, and gets used to a slow one', () => {
    const home = device(number('v'));
    for (let round = 0; round < 60; round++) {
      if (round % 5 === 0 && round < 30) home.add({ v: 1 });
      home.take();
    }
    expect(home.notices).toEqual(['sensor-quiet', 'sensor-back', 'sensor-quiet']);
  });

  it("starts a later batch's channel at that batch, and carries an amount into a wider range", () => {
    const [old, next] = [
      termsOf(number('e', { take: 'sum' })),
      termsOf(number('e', { take: 'sum', max: '100' }), number('gas', { take: 'sum' })),
    ];
    const readings = new Readings([old, next]);
    readings.add({ e: 50, gas: 5 }, 0);
    expect(readings.take(1, 1, old)).toEqual({ e: '10' });
    readings.add({ gas: 1 }, 2);
    expect(readings.take(2, 3, next)).toEqual({ e: '40', gas: '1' });
  });
});

describe('an account', () => {
  it.each([
    ['increase', '1e400'],
    ['increase', '1e-400'],
    ['sum', '1e-400'],
  ])('of take: %s opens again after the value %s', (take, e) => {
    const home = device(number('e', { take }));
    home.add({ e });
    home.restart();
    expect(home.take()?.e ?? '0').toBe('0');
  });

  it('keeps a remainder below zero through a restart', () => {
    const home = device(number('e', { take: 'sum' }));
    home.add({ e: 0.06 });
    expect(home.take()).toEqual({ e: '0.1' });
    home.restart();
    home.add({ e: 0.08 });
    expect(home.take()).toEqual({ e: '0' });
  });

  it('warns of a wrong scale, and forgets what that made it owe once the scale is mended', () => {
    const home = device(number('e', { take: 'sum' }));
    for (let round = 0; round < 15; round++) {
      home.add({ e: 500 });
      home.take();
    }
    expect(home.notices).toEqual(['backlog']);
    home.restart();
    home.rewire('0.001');
    home.add({ e: 0.5 });
    expect([home.take(), home.take()]).toEqual([{ e: '0.5' }, { e: '0' }]);
    expect(home.notices).toEqual(['backlog', 'new-baseline']);
  });

  it("does not take another meter's level for a rise, and says so", () => {
    const home = device(number('e', { take: 'increase' }));
    home.add({ e: 3 });
    home.take();
    home.restart();
    home.rewire('switch:1');
    [8, 8.5].forEach((e) => home.add({ e }));
    expect(home.take()).toEqual({ e: '0.5' });
    expect(home.notices).toEqual(['new-baseline']);
  });

  it('carries nothing into another unit', () => {
    const [old, next] = ['Wh', 'kWh'].map((unit) => termsOf(number('e', { take: 'sum', unit })));
    const readings = new Readings([old, next]);
    readings.add({ e: 50 }, 0);
    expect([readings.take(1, 1, old), readings.take(2, 2, next)]).toEqual([{ e: '10' }, { e: '0' }]);
  });
});

describe('mean', () => {
  it("is of the period's values alone, also after missed rounds", () => {
    const home = device(number('v', { take: 'mean' }));
    [0.1, 0.2, 0.6].forEach((v) => home.add({ v }));
    expect(home.take()).toEqual({ v: '0.3' });
    home.add({ v: 9 });
    home.miss(1);
    home.add({ v: 1 });
    expect([home.take(), home.take()]).toEqual([{ v: '1' }, null]);
  });

  it('weighs each value by how long it held', () => {
    const home = device(number('v', { take: 'mean', holdMs: 5 * MINUTE }));
    home.add({ v: 0 }, 0);
    home.add({ v: 10 }, 54);
    expect([home.take(), home.take()]).toEqual([{ v: '1' }, { v: '10' }]);
    home.miss(1);
    home.add({ v: 4 }, 30);
    expect(home.take()).toEqual({ v: '7' });
    home.miss(6);
    expect(home.take()).toBeNull();
  });
});

describe('sum', () => {
  it('carries what exceeds max, what was late and what rounding left', () => {
    const home = device(number('e', { take: 'sum' }));
    home.add({ e: 12.04 });
    expect(home.take()).toEqual({ e: '10' });
    home.restart();
    home.late();
    home.late();
    home.add({ e: 0.04 });
    expect([home.take(), home.take(), home.take()]).toEqual([{ e: '10' }, { e: '2.1' }, { e: '0' }]);
  });

  it('is nothing before the first message ever, and zero from then on, through a restart too', () => {
    const home = device(number('e', { take: 'sum' }));
    expect(home.take()).toBeNull();
    home.add({ e: 1 });
    home.restart();
    expect([1, 2, 3, 4, 5].map(() => home.take()?.e)).toEqual(['1', '0', '0', '0', '0']);
  });

  it('refuses an amount that could never be reported', () => {
    const home = device(number('e', { take: 'sum' }));
    expect([-1, 65_535, 1].map((e) => home.add({ e }).refused.length)).toEqual([1, 1, 0]);
    expect(home.take()).toEqual({ e: '1' });
  });
});

describe('increase', () => {
  it.each([
    ['a first value', [1000, 1000.5], [0, 0.5]],
    ['jitter', [100, 99.9, 100.2], [0, 0, 0.2]],
    ['stray zeros', [5.2, 0, 0, 5.6], [0, 0, 0, 0.4]],
    ['a stray zero and then jitter', [5.2, 0, 5.1, 5.3], [0, 0, 0, 0.1]],
    ['one stray low value', [5, 1, 5.5], [0, 0, 0.5]],
    ['a reset', [700, 700.3, 0.1, 0.4, 0.7], [0, 0.3, 0, 0.4, 0.3]],
    ['a reset through zero', [700, 0, 0, 0.2], [0, 0, 0, 0.2]],
    ['another meter, higher', [10, 5000, 5001], [0, 0, 1]],
    ['another meter, lower', [5000, 300, 301, 302], [0, 0, 0, 1]],
    ['a stray high value', [2, 65_535, 65_535, 2.1, 2.2], [0, 0, 0, 0.1, 0.1]],
    ['zeros around the first true value', [0, 500, 0, 500.5], [0, 0, 0, 0.5]],
    ['an error code', [2, -1, -1, 2.1], [0, 0, 0, 0.1]],
  ])('counts through %s', (_, values, expected) => expect(rises(values)).toEqual(expected));

  it.each([
    [25, ['10', '10', '5'], []],
    [45, ['0', '0', '0'], ['new-baseline']],
  ])('judges a rise of %d across a restart by the four rounds that passed', (rise, reports, notices) => {
    const home = device(number('e', { take: 'increase' }));
    home.add({ e: 100 });
    home.take();
    home.restart();
    home.miss(3);
    home.add({ e: 100 + rise });
    expect([1, 2, 3].map(() => home.take()?.e)).toEqual(reports);
    expect(home.notices).toEqual(notices);
  });

  it('says once that a counter is silent while its sensor is not', () => {
    const home = device(number('e', { take: 'increase' }), number('watts'));
    for (let round = 0; round < 20; round++) {
      home.add(round < 10 ? { e: round, watts: 1 } : { watts: 1 });
      home.take();
      expect(home.notices).toEqual(round < 12 ? [] : ['sensor-quiet']);
    }
  });

  it('says once that a counter stays far behind its level', () => {
    const home = device(number('e', { take: 'increase' }));
    [5000, 4999, 4999, 4600, 5000].forEach((e) => home.add({ e }));
    expect(home.notices).toEqual([]);
    [4600, 4601, 4602].forEach((e) => home.add({ e }));
    expect(home.notices).toEqual(['counter-behind']);
  });

  it('reports zero for a slow meter, and sits out once it is quiet', () => {
    expect(rises([1, undefined, undefined, undefined, 2])).toEqual([0, 0, 0, NaN, 1]);
  });

  it('adds up to what the counter rose, within half a step, whatever happens between', () => {
    const step = fc.record({
      wh: fc.nat(3000),
      event: fc.constantFrom('take', 'take', 'miss', 'late', 'restart', 'zero'),
    });
    const property = fc.property(fc.array(step, { maxLength: 40 }), (steps) => {
      const home = device(number('e', { take: 'increase' }));
      let [metered, tenths] = [0, 0];
      const read = () => home.add({ e: `${1_000_000 + metered}e-3` });
      const take = () => Math.round(10 * Number(home.take()?.e ?? 0));
      read();
      take();
      for (const { wh, event } of steps) {
        metered += wh;
        if (event === 'restart') home.restart();
        if (event === 'zero') home.add({ e: 0 });
        read();
        if (event === 'take') tenths += take();
        else if (event !== 'late') home.miss(1);
        else if (home.take()) home.late();
      }
      for (let round = 0; round < 15; round++) tenths += take();
      expect(Math.abs(tenths * 100 - metered)).toBeLessThanOrEqual(50);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});
