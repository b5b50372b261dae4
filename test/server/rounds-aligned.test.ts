import { describe, expect, it } from 'vitest';
import { distinct, EVERYONE, tableFleet, verdicts } from '../support/table-fleet.js';
import { alignedFleet, cutOff, everything, expectExact, MINUTE, range, RELAYS } from './aligned-fleet.js';

describe('rounds on the clock', () => {
  it('open at multiples of the period, for requests too, and a restart adds none', async () => {
    const table = await alignedFleet();
    const settled = [];
    table.runTo(1.5);
    table.server.request({ settled: (result) => settled.push(result) });
    table.runTo(2.5);
    table.restart('server');
    table.runTo(4.5);
    expect(table.minutes()).toEqual([1, 2, 3, 4]);
    expect(settled).toMatchObject([{ round: 2 }]);
    expectExact(table.results);
    expect(table.inject('a-1', 'a', { type: 'askNext', round: 0 })[0].message).toMatchObject({
      round: 5,
      waitMs: 30_000,
    });
  });

  it('carry on across refills to another period, to the same, and to rounds that are not aligned', async () => {
    const table = await alignedFleet({}, 2);
    await table.refill({ period: '120s' }, { rounds: 2 });
    await table.refill({ period: '120s' }, { rounds: 1 });
    await table.refill({ period: '120s', align: false }, { rounds: 1 });
    await table.refill({}, { rounds: 2 });
    table.runTo(20);
    expect(table.minutes()).toEqual([1, 2, 4, 6, 8, 10, 11, 12]);
    expectExact(table.results);
  });

  it('lose no pads while the keys had run out', async () => {
    const table = await alignedFleet({}, 2);
    table.runTo(10.5);
    await table.refill({}, { rounds: 2 });
    table.runTo(15);
    expect(table.minutes()).toEqual([1, 2, 11, 12]);
  });
});

describe('an outage', () => {
  it.each([
    ['the server is down', true, []],
    ['the server is down', false, []],
    ['the server is down', true, ['c']],
    ['every uplink is cut', true, []],
    ['every uplink is cut', true, ['c']],
  ])('loses no slot when %s, with recovery %s and %j dead', async (fault, recovery, dead) => {
    const table = await alignedFleet({ recovery });
    table.runTo(1.9);
    dead.forEach(table.kill);
    table.runTo(2.9);
    if (fault === 'the server is down') table.kill('server');
    else table.carry = cutOff(...RELAYS);
    table.runTo(40.9);
    expect(table.results).toHaveLength(2);
    if (fault === 'the server is down') table.start('server');
    else expect(table.server.status().waitingRounds).toBe(38);
    table.carry = everything;
    // A dead relay is waited for once, and not for each round.
    table.runTo(41.9);
    expect(table.minutes()).toEqual(range(1, 41));
    expectExact(table.results);
    expect(table.results.at(-1).absentRelays).toEqual(dead);
    expect(table.server.status()).toMatchObject({ waitingRounds: 0, gaps: 0 });
  });

  it('of one uplink leaves rounds complete within grace, and partial for good beyond it', async () => {
    const table = await alignedFleet({ grace: '3m' });
    const cut = (from, to) => {
      table.runTo(from);
      table.carry = cutOff('c');
      table.runTo(to);
      table.carry = everything;
    };
    cut(1.9, 4.8);
    cut(5.9, 10.8);
    table.runTo(11.9);
    expect(table.statuses()).toBe('cccccppcccc');
    expectExact(table.results);
    for (const round of [6, 7]) {
      expect(distinct(table.sent('server', 'headedRoster').filter(({ message }) => message.round === round))).toBe(1);
    }
  });

  it('stops the beat and fails the waiting rounds after the backlog', async () => {
    const table = await alignedFleet({ backlog: '5m' });
    table.runTo(1.9);
    table.carry = cutOff(...RELAYS);
    table.runTo(9.9);
    expect(table.sent('a', 'open').at(-1).message.round).toBe(6);
    expect(table.results.slice(1)).toMatchObject(Array(3).fill({ status: 'failed', code: 'too-few-relays' }));
    table.carry = everything;
    table.runTo(10.9);
    expect(table.minutes()).toEqual([1, 2, 3, 4, 5, 6, 10]);
    expectExact(table.results.slice(4));
  });

  it('of relays that are gone for good is told, and ended by a takeover', async () => {
    const table = await alignedFleet();
    table.runTo(1.9);
    ['b', 'c'].forEach(table.kill);
    table.runTo(5.9);
    expect(table.logs.join('\n')).toMatch(/round 2 needs 2 relays \(b, c: no reply/);
    const relays = ['a', 'd', 'e'].map((name) => ({ name, devices: 2 }));
    table.read = () => 1;
    await table.refill({ relays }, { rounds: 20, fromRound: 2 });
    table.runTo(7.9);
    expect(table.statuses()).toBe('cffffcc');
  });

  it('leaves a gap where relays restarted and had no beat, and keeps the sums from before', async () => {
    const table = await alignedFleet();
    table.runTo(1.9);
    table.kill('server');
    table.runTo(3.9);
    RELAYS.forEach(table.restart);
    table.runTo(8.9);
    table.start('server');
    table.runTo(9.9);
    expect(table.minutes()).toEqual([1, 2, 3, 9]);
    expect(table.results.at(-1).round).toBe(4);
    expectExact(table.results);
    expect(table.server.status().gaps).toBe(5);
  });
});

describe('a wrong clock', () => {
  it.each([
    ['goes back', -600, /has gone back/],
    ['jumps beyond the backlog', 100_000, /has jumped/],
  ])('that %s is warned of, and burns no pads', async (_, minutes, warning) => {
    const table = await tableFleet({ period: '60s', align: true });
    table.read = (device) => EVERYONE[device];
    table.clockMs = 1000 * MINUTE;
    table.restart('server');
    table.run(2.5 * MINUTE);
    table.clockMs += minutes * MINUTE;
    table.run(4 * MINUTE);
    const last = table.results.at(-1);
    expect(Date.parse(last.time) / MINUTE).toBe(1006 + minutes);
    expect(last).toMatchObject({ round: 6, status: 'complete' });
    expect(table.logs.join('\n')).toMatch(warning);
  });

  it('never mixes the sums of two slots', async () => {
    const table = await alignedFleet();
    table.runTo(1.9);
    table.carry = ({ from, to, message }) => message.type !== 'beat' || cutOff('c')({ from, to });
    table.clockMs = 100_000 * MINUTE;
    table.runTo(5.9);
    expect(table.results.at(-1)).toMatchObject({ absentRelays: ['c'] });
    expectExact(table.results.slice(-2), 100_000);
    expect(table.logs.join('\n')).toContain('relay "c": it took its reports for another slot');
  });

  it('at a relay is not caused by a beat that was held up', async () => {
    const table = await alignedFleet();
    table.runTo(2.5);
    const held = table.sent('server', 'beat').at(-1).message;
    table.carry = cutOff('a');
    table.runTo(5.5);
    table.inject('server', 'a', held);
    table.runTo(6.1);
    expect(table.sent('a', 'open').at(-1).message.round).toBe(6);
  });
});

describe('the horizon', () => {
  it('must be on k relays before a roster is announced', async () => {
    const table = await alignedFleet();
    table.carry = ({ to, message }) => message.type !== 'horizon' || to === 'a';
    table.runTo(3.9);
    expect(table.sent('server', 'headedRoster')).toEqual([]);
    table.carry = everything;
    table.runTo(4.9);
    expect(table.statuses()).toBe('cccc');
  });

  it('does not hold later results up behind a batch that too many relays have skipped', async () => {
    const table = await alignedFleet({ minDevices: 2, collusion: 0 }, 2);
    // More rounds than may overlap.
    await table.refill({}, { rounds: 18 }, ['b', 'c']);
    await table.refill({}, { rounds: 2 });
    table.runTo(25);
    expect(table.statuses()).toBe(`cc${'f'.repeat(18)}cc`);
    expect(table.results[2].reason).toContain('answered the roster');
  });

  it('is not stored if it is absurd', async () => {
    const table = await alignedFleet();
    table.runTo(1.5);
    const [reply] = table.inject('server', 'a', { type: 'horizon', round: 90, start: 1, settled: 0 });
    expect(reply.message).toMatchObject({ type: 'horizonStored', round: 1 });
  });

  it('lets a restored server take its slots from the relays, and finish only what never had a roster', async () => {
    const table = await alignedFleet();
    table.kill('server');
    const restore = table.backUp();
    table.start('server');
    table.runTo(3.9);
    table.kill('server');
    table.runTo(6.9);
    restore();
    table.runTo(7.9);
    expect(table.minutes()).toEqual(range(1, 7));
    expectExact(table.results);
  });

  /** The roster of round 2 is announced without c, and held up on its way. Then the server loses it in a restore. */
  async function lostRoster() {
    const table = await alignedFleet();
    table.runTo(1.9);
    const restore = table.backUp();
    table.carry = (letter) =>
      letter.message.type !== 'headedRoster' && !(letter.from === 'c' && letter.to === 'server');
    table.runTo(2.7);
    const { message: first } = table.sent('server', 'headedRoster').at(-1);
    expect(first.round).toBe(2);
    return { table, restore, first };
  }

  it('fails a round within it while one relay cannot confirm that it saw no roster', async () => {
    const { table, restore, first } = await lostRoster();
    table.inject('server', 'a', first);
    table.carry = cutOff('a');
    restore();
    table.runTo(3.9);
    expect(table.results.slice(1)).toMatchObject([{ round: 2, code: 'server-restarted' }, { status: 'partial' }]);
    expect(distinct(table.sent('server', 'headedRoster').filter(({ message }) => message.round === 2))).toBe(1);
  });

  it('makes a new roster within it once every relay has confirmed, and they refuse the earlier one', async () => {
    const { table, restore, first } = await lostRoster();
    restore();
    table.carry = ({ message }) => message.type !== 'headedRoster';
    table.runTo(2.8);
    table.restart('a');
    expect(table.inject('server', 'a', first).map(({ message }) => message.type)).toEqual(['horizonStored']);
    table.carry = everything;
    table.runTo(2.9);
    expect(table.statuses()).toBe('cc');
    expect(verdicts(table.inject('server', 'a', first))).toEqual(['other-roster']);
  });

  it('leaves a restart in the middle of catching up nothing to lose but one round', async () => {
    const table = await alignedFleet();
    table.runTo(1.9);
    ['server', 'c'].forEach(table.kill);
    table.runTo(30.4);
    table.start('server');
    table.carry = ({ message }) => message.type !== 'answer';
    table.runTo(30.9);
    table.restart('server');
    table.carry = everything;
    table.runTo(31.9);
    expect(table.minutes()).toEqual(range(1, 31));
    expectExact(table.results);
  });
});
