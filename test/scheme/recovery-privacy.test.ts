import { expect, test } from 'vitest';
import { cyclicRowSum } from '../../scheme/designs/cyclic.js';
import { certifyDesign, chooseDesign, padSourceFor } from '../../scheme/designs/design.js';
import { shamirSharer } from '../../scheme/designs/sharing.js';
import { members, mod, range, rank, rowsOf, seededBytes, seededNumbers, sumRows } from './reference-algebra.js';

/** 2520 divides P − 1, so every fleet of up to 10 devices has its root of unity. */
const P = 2521;

/**
 * One round, with every value as a row of coefficients over the unknowns: the inputs first, then the dealer's random
 * symbols. The dealer's code is linear and works on columns apart, so feeding it unit rows yields those coefficients.
 * The noise E counts as one more input, after the devices'. With `checked`, a report is two symbols and a check symbol.
 */
function symbolicRound(
  { clusters, collusion, threshold },
  { zeroSum = false, sourceKeyShort = 0, recovery = true, noisy = false, checked = false } = {},
) {
  const shape = { clusters, collusion };
  const plan = chooseDesign(shape, { choice: recovery ? 'auto' : 'cyclic', recovery });
  const design = certifyDesign(shape, plan, P, seededBytes(0));
  design.sourceKeyRate -= sourceKeyShort;
  const groups = members(clusters);
  const [n, U, R] = [groups.flat().length, clusters.length, design.sourceKeyRate];
  const [inputs, height] = [n + 1, R + U + 1];
  const width = inputs + R + U + (threshold - 1) * height;
  const unit = (index) => range(width).map((j) => Number(j === index));
  const add = (...rows) => sumRows(rows, width, P);
  const scale = (row, factor) => row.map((x) => mod(x * factor, P));

  const noise = noisy ? unit(n) : add();
  const secret = [...range(R + U).map((j) => (recovery || j < R ? unit(inputs + j) : add())), noise];
  if (zeroSum) secret[R] = scale(add(...secret.slice(R + 1)), -1);
  const dealt = new Uint32Array(n * width);
  padSourceFor(shape, design, P).expand(Uint32Array.from(secret.slice(0, R).flat()), width, dealt);
  const pads = rowsOf(dealt, width);
  if (!recovery) pads[0] = add(pads[0], noise);

  const sharing = new Uint32Array((U + 1) * height * width);
  sharing.set(secret.flat());
  const fresh = Uint32Array.from(range((threshold - 1) * height).flatMap((j) => unit(inputs + R + U + j)));
  shamirSharer(U, threshold, P)(sharing, (target) => target.set(new Uint8Array(fresh.buffer)));
  const shares = rowsOf(sharing, height * width)
    .slice(1)
    .map((share) => rowsOf(share, width));

  /** A value's symbols, over the inputs' two symbols and then each symbol's own random ones. */
  const symbolsOf = (row) => {
    const [own, random] = [row.slice(0, inputs), row.slice(inputs)];
    const weights = [
      [1, 0],
      [0, 1],
      [2, 3],
    ];
    return weights.map((ofInputs, j) => [
      ...ofInputs.flatMap((weight) => scale(own, weight)),
      ...range(3).flatMap((other) => scale(random, Number(other === j))),
    ]);
  };
  const residueOf = (row) => {
    const [first, second, last] = symbolsOf(row);
    return last.map((x, j) => mod(x - 2 * first[j] - 3 * second[j], P));
  };
  const spread = (view) =>
    checked ? view.flatMap((each) => (each.pad ? [residueOf(each.pad)] : symbolsOf(each))) : view;
  const checkSymbols = (u) => (checked ? groups[u].map((i) => ({ pad: pads[i] })) : []);

  const report = (i) => add(unit(i), pads[i]);
  const devicesOf = (relays, sealed) => relays.flatMap((u) => sealed[u]);
  return {
    groups,
    noise,
    noisySum: (devices) => add(noise, ...devices.map(unit)),
    inputSum: (devices) => add(...devices.map(unit)),
    /** Late reports included. */
    relay: (u) => [secret[R + u], ...(recovery ? shares[u] : []), ...checkSymbols(u), ...groups[u].map(report)],
    /** Of every relay, in the roster or late. */
    sums: (sealed) => sealed.map((set, u) => add(secret[R + u], ...set.map(report))),
    answers(relays, sealed) {
      const included = Uint8Array.from(range(n), (i) => Number(devicesOf(relays, sealed).includes(i)));
      const c = [
        ...cyclicRowSum(included, R, design.omega, P),
        ...range(U).map((u) => Number(relays.includes(u))),
        P - 1,
      ];
      return shares.map((share) => add(...share.map((row, j) => scale(row, c[j]))));
    },
    /** How many combinations of the inputs a view and its colluders give away, and whether `allowed` are among them. */
    learned(view, colluders, allowed = []) {
      const all = spread([...view, ...colluders.flatMap((i) => [unit(i), pads[i]])]);
      const known = spread([...colluders.map(unit), ...allowed]);
      const symbols = checked ? 2 : 1;
      const whole = rank(all, P);
      const masks = all.map((row) => row.slice(symbols * inputs));
      const extra = (whole - rank(masks, P) - rank(known, P)) / symbols;
      return { extra, hasAllowed: rank([...all, ...known], P) === whole };
    },
  };
}

function randomFleet(below) {
  for (;;) {
    const clusters = range(2 + below(4)).map(() => 1 + below(3));
    const [n, U] = [members(clusters).flat().length, clusters.length];
    const majority = Math.floor(U / 2) + 1;
    if (n <= 10)
      return { clusters, collusion: below(n - Math.max(...clusters)), threshold: majority + below(U - majority + 1) };
  }
}

test("the server, with every late message, one relay and T devices, learns the roster's sum and no more", () => {
  const below = seededNumbers('recovery');
  let withLateSums = 0;
  for (let trial = 0; trial < 150; trial++) {
    const fleet = randomFleet(below);
    const round = symbolicRound(fleet);
    const { groups } = round;
    const sealed = groups.map((group) => group.filter(() => below(4) > 0));
    const roster = range(groups.length).filter(() => below(4) > 0);
    const honest = groups.flat();
    const colluders = range(fleet.collusion).flatMap(() => honest.splice(below(honest.length), 1));
    const traitor = round.relay(below(groups.length));
    if (roster.length < groups.length) withLateSums++;

    const view = [...round.sums(sealed), ...round.answers(roster, sealed), ...traitor];
    const sum = round.inputSum(roster.flatMap((u) => sealed[u]));
    expect({ fleet, ...round.learned(view, colluders, [sum]) }).toEqual({ fleet, extra: 0, hasAllowed: true });
    expect({ fleet, ...round.learned(traitor, colluders) }).toMatchObject({ fleet, extra: 0 });
  }
  expect(withLateSums).toBeGreaterThan(50);
});

test.each([true, false])('check symbols and noise add nothing to ΣW + E (recovery: %s)', (recovery) => {
  const below = seededNumbers(`checked ${recovery}`);
  for (let trial = 0; trial < 50; trial++) {
    const fleet = randomFleet(below);
    const round = symbolicRound(fleet, { recovery, checked: true, noisy: trial % 5 > 0 });
    const { groups } = round;
    const sealed = groups.map((group) => group.filter(() => !recovery || below(4) > 0));
    const roster = range(groups.length).filter(() => !recovery || below(4) > 0);
    const honest = groups.flat();
    const colluders = range(fleet.collusion).flatMap(() => honest.splice(below(honest.length), 1));
    const relay = round.relay(below(groups.length));

    const view = [...round.sums(sealed), ...(recovery ? [...round.answers(roster, sealed), ...relay] : [])];
    const sum = round.noisySum(roster.flatMap((u) => sealed[u]));
    expect({ fleet, ...round.learned(view, colluders, [sum]) }).toEqual({ fleet, extra: 0, hasAllowed: true });
    expect({ fleet, ...round.learned(relay, colluders) }).toMatchObject({ fleet, extra: 0 });
  }
});

const FLEET = { clusters: [3, 3, 3], collusion: 1, threshold: 2 };

test('one relay that knew the noise would give the server the exact sum', () => {
  const round = symbolicRound(FLEET, { checked: true, noisy: true });
  const { groups } = round;
  const view = [...round.sums(groups), ...round.answers([0, 1, 2], groups), ...round.relay(0)];
  const exact = [round.inputSum(groups.flat())];
  expect(round.learned(view, [4], exact).hasAllowed).toBe(false);
  expect(round.learned([...view, round.noise], [4], exact).hasAllowed).toBe(true);
});

test("zero-sum relay pads would give a late relay's cluster sum away", () => {
  const outcome = (zeroSum) => {
    const round = symbolicRound(FLEET, { zeroSum });
    const { groups } = round;
    const view = [...round.sums(groups), ...round.answers([0, 1], groups)];
    return round.learned(view, [], [round.inputSum([0, 1, 2, 3, 4, 5]), round.inputSum(groups[2])]).hasAllowed;
  };
  expect([outcome(true), outcome(false)]).toEqual([true, false]);
});

test('answering two rosters would give their difference away', () => {
  const round = symbolicRound(FLEET);
  const sealed = [[0, 1, 2], [3, 4, 5], [7]];
  const first = [...round.sums(sealed), ...round.answers([0, 1], sealed)];
  const oneReading = [round.inputSum([7])];
  expect(round.learned(first, [], oneReading).hasAllowed).toBe(false);
  expect(round.learned([...first, ...round.answers([0, 1, 2], sealed)], [], oneReading).hasAllowed).toBe(true);
});

test('as many relays as the threshold read every report that they see', () => {
  const round = symbolicRound(FLEET);
  expect(round.learned([...round.relay(0), ...round.relay(1)], []).extra).toBe(6);
});

test('a source key of V + T − 1 symbols would leak to a relay', () => {
  const round = symbolicRound(FLEET, { sourceKeyShort: 1 });
  expect(round.learned(round.relay(0), [4]).extra).toBe(1);
});
