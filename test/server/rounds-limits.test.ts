// Aligned rounds at their edges: waits as long as the backlog, and numbers that no sound node would send.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { encodeMessage } from '../../protocol/wire/messages.js';
import { alignedFleet, cutOff, everything, expectExact, MINUTE, range, RELAYS } from './aligned-fleet.js';
import { distinct, verdicts } from '../support/table-fleet.js';

/** Alters what relay c says of its position. */
const misstating =
  (changes, carry: (letter) => boolean = everything) =>
  (letter) => {
    const { from, message } = letter;
    if (from === 'c' && message.type in changes) letter.bytes = encodeMessage({ ...message, ...changes[message.type] });
    return carry(letter);
  };

describe('a relay keeps a round for as long as the server may wait', () => {
  it('when its answer was lost as the outage began', async () => {
    const table = await alignedFleet();
    table.runTo(1.9);
    table.carry = ({ message }) => message.type !== 'answer';
    table.runTo(2.01);
    table.carry = cutOff(...RELAYS);
    table.runTo(25.9);
    table.carry = everything;
    table.runTo(26.9);
    expect(table.statuses()).toBe('c'.repeat(26));
    expectExact(table.results);
  });

  it('when grace for a dead relay comes on top of the backlog', async () => {
    const table = await alignedFleet({ backlog: '12m', grace: '12m' });
    table.runTo(1.9);
    ['server', 'c'].forEach(table.kill);
    table.runTo(12.9);
    table.start('server');
    table.runTo(25.9);
    expect(table.statuses()).toBe(`c${'p'.repeat(12)}`);
    expectExact(table.results);
  });

  it('but soon forgets an absurd one', async () => {
    const table = await alignedFleet();
    table.runTo(1.5);
    table.inject('server', 'a', { type: 'beat', round: 90, slot: 90 * MINUTE, closesInMs: 1000 });
    expect(table.relay('a').latestRound).toBe(90);
    table.runTo(16.5);
    expect(table.relay('a').latestRound).toBe(16);
  });
});

it('a relay refuses a beat whose slot is no slot, and so can still state its bearings', async () => {
  const table = await alignedFleet();
  table.runTo(1.5);
  table.kill('server');
  for (const slot of [2 * MINUTE + 1, 2 ** 48 - (2 ** 48 % MINUTE)]) {
    expect(verdicts(table.inject('server', 'a', { type: 'beat', round: 2, slot, closesInMs: 1 }))).toEqual([
      'malformed',
    ]);
  }
  table.runTo(3.5);
  table.start('server');
  table.runTo(3.9);
  expect(table.statuses()).toBe('ccc');
});

describe("one relay's absurd word at a start", () => {
  const FAR = { horizon: 95, highestRoster: 95 };

  async function restarted(carry, downUntil = 2.9) {
    const table = await alignedFleet({ backlog: '10m' });
    table.runTo(2.9);
    table.kill('server');
    table.runTo(downUntil);
    table.carry = carry;
    table.start('server');
    table.run(3 * MINUTE);
    return table;
  }

  it.each([[[]], [['a']]])('moves the server by at most the backlog, with %j away', async (away) => {
    const table = await restarted(misstating({ bearings: { ...FAR, round: 95, slot: 95 * MINUTE } }, cutOff(...away)));
    expect(table.server.latestRound).toBeLessThan(20);
  });

  it('about its horizon costs no round while k others tell', async () => {
    const table = await restarted(misstating({ bearings: FAR, horizonStored: { highestRoster: 95 } }));
    expect(table.statuses()).toBe('ccccc');
  });

  it('about its horizon fails rounds openly while they do not', async () => {
    const table = await restarted(misstating({ bearings: FAR }, cutOff('a')));
    expect(table.results.at(-1)).toMatchObject({ status: 'failed', code: 'server-restarted' });
  });

  it.each([[7 * MINUTE], [6 * MINUTE + 1]])('about its slot (%d) does not cost the others their sums', async (slot) => {
    const table = await restarted(misstating({ bearings: { slot, start: 9 } }), 6.9);
    expect(table.minutes()).toEqual(range(1, 9));
    expectExact(table.results);
  });

  it('about the number of starts never lets a lost roster be made again', async () => {
    const table = await restarted(misstating({ bearings: { start: 2 ** 32 - 1 } }));
    const restore = table.backUp();
    table.carry = (letter) => letter.message.type !== 'headedRoster' && cutOff('c')(letter);
    table.runTo(6.7);
    table.carry = everything;
    restore();
    table.runTo(7.9);
    expect(distinct(table.sent('server', 'headedRoster').filter(({ message }) => message.round === 6))).toBe(1);
    expect(table.statuses()).toBe('cccccfc');
  });
});

it('a server that is catching up does not advise a takeover', async () => {
  const table = await alignedFleet();
  table.runTo(1.9);
  table.kill('server');
  table.runTo(6.9);
  table.start('server');
  table.runTo(7.9);
  expect(table.statuses()).toBe('ccccccc');
  expect(table.logs.join('\n')).not.toContain('takes over');
});

it.each([false, true])('a takeover that shuts out k relays ends the wait for them (restart: %s)', async (restart) => {
  const table = await alignedFleet();
  table.runTo(1.9);
  ['b', 'c'].forEach(table.kill);
  table.runTo(4.9);
  table.read = () => 1;
  await table.refill({ relays: ['a', 'd', 'e'].map((name) => ({ name, devices: 2 })) }, { rounds: 20, fromRound: 6 });
  table.carry = ({ message }) => !restart || message.type !== 'horizon';
  table.runTo(6.01);
  if (restart) table.restart('server');
  table.carry = everything;
  table.runTo(7.9);
  expect(table.results.slice(-2)).toMatchObject([6, 7].map((round) => ({ round, status: 'complete' })));
});

it('a server that has lost its slots finds its place when one relay is far behind and another away', async () => {
  const table = await alignedFleet({ backlog: '3m' });
  table.kill('server');
  rmSync(join(table.folder('server'), 'state'), { recursive: true });
  const restore = table.backUp();
  table.start('server');
  table.runTo(1.9);
  table.kill('c');
  table.runTo(18.9);
  table.kill('b');
  restore();
  table.start('c');
  table.runTo(20.9);
  expect(table.results.at(-1)).toMatchObject({ round: 20, absentRelays: ['b'] });
  expectExact(table.results);
});

it.each([[[]], [['c']]])(
  'a server that was down for longer than the backlog carries on, with %j dead',
  async (dead) => {
    const table = await alignedFleet({ backlog: '6m' });
    table.runTo(1.9);
    ['server', ...dead].forEach(table.kill);
    table.runTo(10.9);
    table.start('server');
    table.runTo(11.9);
    expect(table.minutes()).toEqual([...range(1, 7), 11]);
    expectExact(table.results);
  },
);

it('a server that starts on the eve of a takeover does not wait for the relays that it has shut out', async () => {
  const table = await alignedFleet();
  table.runTo(1.9);
  ['b', 'c'].forEach(table.kill);
  table.runTo(4.9);
  table.kill('server');
  table.read = () => 1;
  await table.refill({ relays: ['a', 'd', 'e'].map((name) => ({ name, devices: 2 })) }, { rounds: 20, fromRound: 5 });
  table.start('server');
  table.runTo(6.9);
  expect(table.results.at(-1)).toMatchObject({ round: 6, status: 'complete' });
});

it.each([
  ['message', cutOff(...RELAYS)],
  ['horizon', ({ message }) => message.type !== 'horizon'],
])('the last aligned round still ends after a long loss of every %s', async (_, carry) => {
  const table = await alignedFleet({}, 2);
  table.runTo(1.9);
  table.carry = carry;
  table.runTo(10);
  table.carry = everything;
  table.runTo(20);
  expect(table.statuses()).toBe('cc');
});
