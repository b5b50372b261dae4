import { describe, expect, it } from 'vitest';
import { unpackQuiet } from '../../protocol/wire/quiet.js';
import { EVERYONE, tableFleet } from '../support/table-fleet.js';

const MINUTE = 60_000;
const CLOCKED = { period: '1m', deadline: '10s', grace: '5s', align: true };

/** A fleet in which `a-1` reports only in the rounds that `present` allows. */
async function fleetWith(present: (round: number) => boolean, input = {}, rounds = 100) {
  const table = await tableFleet({ ...CLOCKED, ...input }, rounds);
  table.read = (device) => EVERYONE[device];
  table.carry = ({ to, message }) => to !== 'a-1' || present(message.round);
  return table;
}

const listsOf = (table) => table.sent('a', 'quiet').map(({ message }) => unpackQuiet(message.devices, 2));
const quietAt = (table) => table.relay('a').health(table.now).quietDevices;

describe('a relay', () => {
  it('tells the server when a device falls quiet and when it is back, and not in between', async () => {
    const table = await fleetWith((round) => round < 3 || round > 8);
    table.run(MINUTE / 2);
    table.letters.length = 0;
    table.run(12 * MINUTE);
    expect(listsOf(table).filter((list) => list.length > 0)).toEqual([
      [{ place: 0, why: 'not-connected', seconds: 0 }],
    ]);
    expect([listsOf(table).at(-1), quietAt(table)]).toEqual([[], []]);
  });

  it('still knows since when after a restart, and tells a server that starts', async () => {
    const table = await fleetWith((round) => round < 3);
    table.run(14.5 * MINUTE);
    const before = quietAt(table);
    table.restart('a');
    table.restart('server');
    table.run(3 * MINUTE);
    const missed = Date.parse(table.results[2].time);
    for (const [{ name, since }] of [before, quietAt(table)]) {
      expect(name).toBe('a-1');
      expect(Math.abs(Date.parse(since) - missed)).toBeLessThan(MINUTE);
    }
    expect(listsOf(table).at(-1)[0].seconds).toBeGreaterThan(10 * 60);
  });

  it.each([
    ['no-reading', { type: 'pass' }],
    ['refused', { type: 'report', chunk: 0, symbols: new Uint8Array(8) }],
    ['wrong-batch', { type: 'report', chunk: 0, symbols: new Uint8Array(8), batch: '1'.repeat(16) }],
  ])('gives "%s" as the reason that a device has shown', async (why, message) => {
    const table = await tableFleet();
    table.open({ ...EVERYONE, 'a-1': undefined });
    table.carry = ({ from }) => from !== 'a-1';
    table.inject('a-1', 'a', { round: 1, ...message }, 30_000);
    expect([quietAt(table), listsOf(table).at(-1)]).toMatchObject([[{ name: 'a-1', why }], [{ place: 0, why }]]);
  });

  it('counts the rounds that wait for the server, and none while it keeps up', async () => {
    const table = await fleetWith(() => true);
    const waiting = () => table.relay('a').health(0).waitingRounds;
    table.run(5.5 * MINUTE);
    expect(waiting()).toBe(0);
    table.kill('server');
    table.run(10 * MINUTE);
    expect(waiting()).toBe(10);
    table.start('server');
    table.run(2 * MINUTE);
    expect(table.relay('a').health(0)).toMatchObject({ waitingRounds: 0, problems: [] });
  });

  it('sends no list in a version 1 batch, and judges rounds by its own part in them', async () => {
    const table = await tableFleet({}, 10, 1);
    const problems = () =>
      table
        .relay('a')
        .health(0)
        .problems.map(({ code }) => code);
    table.open({ 'a-1': 1 });
    table.run(2 * MINUTE);
    expect([table.results[0].status, problems(), listsOf(table)]).toEqual(['failed', ['rounds-failing'], []]);
    table.open(EVERYONE);
    expect(problems()).toEqual([]);
  });
});

describe('with private attendance', () => {
  const PRIVATE = { attendance: 'private', quietAfter: '6m' };

  it('the lists, and when they come, are the same whoever comes and goes', async () => {
    const seen = [];
    for (const present of [() => true, (round) => round % 3 === 0, (round) => round % 5 === 1]) {
      const table = await fleetWith(present, PRIVATE);
      const lists = [];
      for (let minute = 0; minute < 14; minute++) {
        table.run(MINUTE);
        // A curious server may ask as often as it likes.
        table.inject('server', 'a', { type: 'askBearings', round: 0, nonce: 1 });
        lists.push(...listsOf(table));
        table.letters.length = 0;
      }
      seen.push(lists);
    }
    expect(seen[0].length).toBeGreaterThan(14);
    expect(seen).toEqual([seen[0], seen[0], seen[0]]);
  });

  it('a device is named after quietAfter, without the round in which it left', async () => {
    const firstNamed = [];
    for (const last of [2, 5]) {
      const table = await fleetWith((round) => round <= last, PRIVATE);
      table.run(7.5 * MINUTE);
      expect([listsOf(table).flat(), quietAt(table).length]).toEqual([[], 1]);
      table.run(7 * MINUTE);
      firstNamed.push(listsOf(table).flat());
    }
    expect(firstNamed).toEqual(Array(2).fill([{ place: 0, why: 'not-connected', seconds: 6 * 60 }]));
  });

  it('nobody is named with quietAfter: never', async () => {
    const table = await fleetWith(() => false, { ...PRIVATE, quietAfter: 'never' });
    table.run(3 * MINUTE);
    expect(new Set(table.sent('a', 'quiet').map(({ message }) => message.count + message.devices.length))).toEqual(
      new Set([0]),
    );
  });
});
