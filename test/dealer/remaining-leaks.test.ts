// What the documents admit that a server can still learn, shown on the real machines, and the warnings of it in a plan.
import { describe, expect, it } from 'vitest';
import { planFleet } from '../../dealer/plan/plan.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { packHeadings } from '../../protocol/wire/heading.js';
import { unpackQuiet } from '../../protocol/wire/quiet.js';
import { mod } from '../support/bigint-field.js';
import { EVERYONE, tableFleet, verdicts } from '../support/table-fleet.js';

const NUMBER = { type: 'number', min: 0, max: 100, step: 1 };

describe('with private attendance, one device still shows', () => {
  const PRIVATE = { attendance: 'private', period: '1m', deadline: '10s', grace: '5s', align: true };
  const AWAY = [2, 3, 6, 7, 8];

  /** Nine rounds, of which `a-1` misses those in AWAY. */
  async function run(input, read = (device) => EVERYONE[device]) {
    const table = await tableFleet({ ...PRIVATE, ...input }, 9);
    table.read = read;
    table.carry = ({ to, message }) => to !== 'a-1' || !AWAY.includes(message.round);
    table.run(10 * 60_000);
    const roundsWhere = (test) => table.results.filter(test).map(({ round }) => round);
    return { table, roundsWhere, warning: planFleet(table.fleet).historyWarning };
  }

  it('in the count of a relay that has no other', async () => {
    const relays = ['a', 'b', 'c'].map((name) => ({ name, devices: name === 'a' ? 1 : 2 }));
    const { roundsWhere, warning } = await run({ relays });
    expect(roundsWhere(({ clusters }) => clusters[0].devices === 0)).toEqual(AWAY);
    expect(warning).toMatch(/^A relay with one device.* "a"\.$/);
  });

  it('in the count of an optional channel that no other has', async () => {
    const channels = { value: { ...NUMBER, optional: true } };
    const { roundsWhere, warning } = await run({ channels }, (device) => (device === 'a-1' ? 5 : null));
    expect(roundsWhere(({ channels }) => channels.value.count === 0)).toEqual(AWAY);
    expect(warning).toMatch(/^If only one device .* Keep "value" only/);
  });

  it('in the quiet lists, if quietAfter is as short as a round', async () => {
    const { table, warning } = await run({ quietAfter: '1m' });
    const named = table.sent('a', 'quiet').flatMap(({ message }) => unpackQuiet(message.devices, 2));
    expect(named.map(({ place }) => place)).toEqual([0, 0, 0]);
    expect(warning).toMatch(/^A device is named .* to never, or to 10m or more\.$/);
  });

  it.each([
    [{ period: '1d' }, /quiet for 1d, .* 10d or more/],
    [{ period: '1d', quietAfter: '10d' }, /^null$/],
    [{ period: '1d', quietAfter: 'never' }, /^null$/],
    [{ period: '1d', recovery: false }, /^null$/],
  ])('and a plan of %j warns only if it can', (settings, warning) => {
    const fleet = uniformFleet({ relays: 3, devices: 2, collusion: 1, attendance: 'private', ...settings });
    expect(String(planFleet(fleet).historyWarning)).toMatch(warning);
  });
});

it('warns that noise takes rounds out of the total of an optional amount', () => {
  const channels = { solar: { ...NUMBER, take: 'increase', optional: true }, used: { ...NUMBER, take: 'increase' } };
  const plan = planFleet(uniformFleet({ relays: 3, devices: 2, collusion: 1, channels, noise: { epsilon: 1 } }));
  expect(plan.channels.map(({ noiseWarning }) => noiseWarning.includes('missing from every total'))).toEqual([
    true,
    false,
  ]);
});

describe('a server that shows each of three relays another roster', () => {
  const relays = ['a', 'b', 'c'].map((name) => ({ name, devices: name === 'a' ? 4 : 2 }));
  const VALUES = { ...EVERYONE, 'a-3': 20, 'a-4': 30 };
  const [P, Q] = [1 + 2 + 20 + 30, 4 + 8 + 16 + 32];

  /** The rosters are P (cluster a), both, and Q (clusters b and c). */
  async function ask(input) {
    const table = await tableFleet({ relays, channels: { value: NUMBER }, ...input }, 1);
    table.carry = ({ message }) => message.type !== 'headedRoster';
    table.open(VALUES);
    const symbolOf = (relay, type) => BigInt(Buffer.from(table.sent(relay, type)[0].message.symbols).readUInt32LE(0));
    const refusals = [[0], [0, 1, 2], [1, 2]].flatMap((places, asked) => {
      const headings = new Map(places.map((place) => [place, table.sent('abc'[place], 'heading')[0].message]));
      const { relays, devices } = packHeadings(headings, { clusterSizes: [4, 2, 2], attendance: 'named' });
      const roster = { type: 'headedRoster', round: 1, start: 0, relays, headings: devices };
      return verdicts(table.inject('server', 'abc'[asked], roster).filter(({ to }) => to === 'server'));
    });
    if (refusals.length > 0) return refusals;
    // Shares lie on lines through the points 1, 2 and 3, so these weights cancel the slopes of P and of Q.
    const mask = 6n * symbolOf('a', 'answer') - 3n * symbolOf('b', 'answer') + 2n * symbolOf('c', 'answer');
    const masked = 3n * symbolOf('a', 'sum') - symbolOf('b', 'sum') - symbolOf('c', 'sum');
    return mod(masked - mask, table.prime);
  }

  it('gets a weighted sum of two halves of the fleet', async () => {
    expect(await ask({})).toBe(3 * P - Q);
  });

  it('is refused if minDevices is more than half', async () => {
    expect(await ask({ minDevices: 5 })).toEqual(['too-few-devices', 'too-few-devices']);
  });

  it('gets nothing if there is noise, however slight', async () => {
    const found = await ask({ noise: { epsilon: 1000 } });
    expect(found).toBeTypeOf('number');
    expect(Math.abs(found - (3 * P - Q))).toBeGreaterThan(10);
  });
});
