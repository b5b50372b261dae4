import { describe, expect, it } from 'vitest';
import { encodeMessage } from '../../protocol/wire/messages.js';
import { distinct, EVERYONE, tableFleet, verdicts, type Letter } from '../support/table-fleet.js';

/** Changes the first symbol of one sender's messages of one type, keeping it in range. */
const corrupt = (from: string, type: string) => (letter: Letter) => {
  if (letter.from === from && letter.message.type === type && 'symbols' in letter.message) {
    const symbols = Buffer.from(letter.message.symbols);
    symbols.writeUInt32LE(symbols.readUInt32LE(0) >>> 1 || 1, 0);
    letter.bytes = Uint8Array.from(encodeMessage({ ...letter.message, symbols }));
  }
  return true;
};

describe('the roster', () => {
  it('is announced even when nobody is missing, and only once it is durable', async () => {
    const table = await tableFleet();
    table.open();
    table.stallDisk('server');
    for (const [device, value] of Object.entries(EVERYONE)) table.submit(device, { value });
    table.run(5000);
    expect(table.sent('server', 'headedRoster')).toEqual([]);
    table.stallDisk('server', false);
    table.run();
    expect(table.sent('server', 'headedRoster')).toHaveLength(3);
    expect(table.results).toMatchObject([{ status: 'complete', channels: { value: { sum: 63 } } }]);
  });

  it('is not announced unless k relays have the round on disk', async () => {
    const relays = [
      { name: 'a', devices: 4 },
      { name: 'b', devices: 1 },
      { name: 'c', devices: 1 },
    ];
    const table = await tableFleet({ relays });
    table.kill('b');
    table.kill('c');
    table.open({ 'a-1': 1, 'a-2': 1, 'a-3': 1, 'a-4': 1 });
    table.run(30_000);
    expect(table.sent('server', 'headedRoster')).toEqual([]);
    expect(table.results).toMatchObject([
      { status: 'failed', reason: expect.stringMatching(/only 1 of 3 relays.*b, c/) },
    ]);
  });

  it('is not announced below minDevices', async () => {
    const table = await tableFleet();
    table.open({ 'a-1': 1, 'b-1': 1 });
    table.run(20_000);
    expect(table.sent('server', 'headedRoster')).toEqual([]);
    expect(table.results).toMatchObject([
      { status: 'failed', channels: {}, reason: expect.stringContaining('minDevices') },
    ]);
  });

  it('is announced again unchanged after a restart, though a missing relay is back', async () => {
    const table = await tableFleet();
    table.carry = ({ from, message }) => from !== 'c' && message.type !== 'answer';
    table.open(EVERYONE);
    table.run(31_000);
    table.restart('server');
    table.carry = () => true;
    table.run(5000);
    expect(distinct(table.sent('server', 'headedRoster'))).toBe(1);
    expect(table.results).toMatchObject([{ status: 'partial', absentRelays: ['c'], channels: { value: { sum: 15 } } }]);
  });
});

describe('a server that starts again', () => {
  it('resumes above the rounds that its backup does not know', async () => {
    const table = await tableFleet();
    const restore = table.backUp();
    for (let round = 1; round <= 3; round++) table.open(EVERYONE);
    table.kill('c');
    restore();
    table.run(10_000);
    table.open(EVERYONE);
    table.run(30_000);
    expect(table.results.map(({ round }) => round)).toEqual([1, 2, 3, 4]);
  });

  it.each([
    [true, ['b', 'c']],
    [false, ['c']],
  ])('with recovery %s opens nothing while %j are down', async (recovery, down) => {
    const table = await tableFleet({ recovery });
    down.forEach(table.kill);
    table.restart('server');
    table.open(EVERYONE);
    table.run(120_000);
    expect(table.sent('server', 'open')).toEqual([]);
    expect(table.logs.join('\n')).toMatch(/Rounds start once \d relays have answered/);
  });

  it('is not led astray by an absurd round number that a relay once heard', async () => {
    const table = await tableFleet();
    table.inject('server', 'a', { type: 'open', round: 59, remainingMs: 0 });
    for (let round = 1; round <= 16; round++) table.open(EVERYONE);
    table.restart('server');
    table.open(EVERYONE);
    expect(table.results.at(-1)).toMatchObject({ round: 17, status: 'complete' });
  });

  it('believes a lone relay that may be the only witness of a roster', async () => {
    const table = await tableFleet();
    const restore = table.backUp();
    table.kill('c');
    for (let round = 1; round <= 20; round++) {
      table.open(EVERYONE);
      table.run(30_000);
    }
    table.kill('b');
    table.start('c');
    restore();
    table.run(10_000);
    table.open();
    expect(table.sent('server', 'open').at(-1)!.message.round).toBe(21);
  });

  it('is not fooled by delayed replies to an earlier start', async () => {
    const table = await tableFleet();
    const old = table.letters.filter(({ message }) => message.type === 'standing');
    const restore = table.backUp();
    table.open(EVERYONE);
    table.carry = () => false;
    restore();
    for (const { from, message } of old) table.inject(from, 'server', message);
    table.open();
    expect(table.sent('server', 'open')).toHaveLength(3);
  });

  it('does not wait for relays that a refill removed after its backup was taken', async () => {
    const table = await tableFleet({}, 2);
    const restore = table.backUp();
    const relays = ['a', 'd', 'e'].map((name) => ({ name, devices: 2 }));
    const install = await table.refill({ relays }, { rounds: 5 });
    const values = { 'a-1': 1, 'a-2': 1, 'd-1': 1, 'd-2': 1, 'e-1': 1, 'e-2': 1 };
    for (const each of [EVERYONE, EVERYONE, values]) table.open(each);
    ['b', 'c'].forEach(table.kill);
    restore();
    install('server');
    table.run(1000);
    table.open(values);
    expect(table.results.map(({ round, status }) => `${round} ${status}`).slice(2)).toEqual([
      '3 complete',
      '4 complete',
    ]);
  });

  it('continues an open round when every relay confirms that it saw no roster', async () => {
    const table = await tableFleet();
    table.open({ ...EVERYONE, 'a-1': undefined });
    table.restart('server');
    table.submit('a-1', { value: 1 });
    table.run(5000);
    expect(table.results).toMatchObject([{ round: 1, status: 'complete', channels: { value: { sum: 63 } } }]);
  });

  it('gives an open round up when one relay cannot confirm', async () => {
    const table = await tableFleet();
    table.open({ ...EVERYONE, 'a-1': undefined });
    table.kill('c');
    table.restart('server');
    table.run(60_000);
    expect(table.sent('server', 'headedRoster')).toEqual([]);
    expect(table.results).toMatchObject([{ round: 1, status: 'failed', reason: expect.stringContaining('restarted') }]);
  });

  it('gives an open round up when its roster was lost in a restore', async () => {
    const table = await tableFleet();
    table.open({ ...EVERYONE, 'a-1': undefined });
    const restore = table.backUp();
    table.run(20_000);
    restore();
    table.run(60_000);
    expect(table.sent('server', 'headedRoster')).toHaveLength(3);
    expect(table.results.map(({ status }) => status)).toEqual(['partial', 'failed']);
  });
});

describe('a published sum is exact', () => {
  it.each([
    [true, 'b', 'sum', /check symbol/],
    [false, 'b', 'sum', /check symbol/],
    [true, 'a', 'answer', /one polynomial/],
    [true, 'c', 'answer', /one polynomial/],
  ])('with recovery %s, fails the round when %s corrupts its %s', async (recovery, from, type, reason) => {
    const table = await tableFleet({ recovery });
    table.carry = corrupt(from, type);
    table.open(EVERYONE);
    expect(table.results).toMatchObject([{ status: 'failed', channels: {}, reason: expect.stringMatching(reason) }]);
  });

  it('fails the round in a version 1 batch when a device corrupts its report', async () => {
    const table = await tableFleet({}, 5, 1);
    table.carry = corrupt('a-1', 'report');
    table.open(EVERYONE);
    expect(table.results).toMatchObject([{ status: 'failed', code: 'bad-check', channels: {} }]);
  });

  it.each([
    [true, { status: 'partial', absent: ['a-1'], channels: { value: { sum: 62 } } }],
    [false, { status: 'failed', code: 'too-few-devices', absent: ['a-1'] }],
  ])('with recovery %s, leaves out a corrupt report, and tells and names its device', async (recovery, result) => {
    const table = await tableFleet({ recovery }, 5);
    table.carry = corrupt('a-1', 'report');
    table.open(EVERYONE);
    expect(table.results).toMatchObject([result]);
    expect(verdicts(table.letters.filter(({ to }) => to === 'a-1'))).toEqual(['failed-check']);
    expect(table.logs.join('\n')).toMatch(/^a: .*"a-1".*fails its check/m);
  });

  it('fails the round when a total is more than its devices could have sent', async () => {
    const table = await tableFleet({}, 5);
    // Adding 2^24 to the value and twice that to the check symbol makes a report that is sound, but out of range.
    table.carry = (letter) => {
      if (letter.from !== 'a-1' || letter.message.type !== 'report') return true;
      const symbols = Buffer.from(letter.message.symbols);
      for (const at of [0, 1])
        symbols.writeUInt32LE((symbols.readUInt32LE(4 * at) + 2 ** (24 + at)) % table.prime, 4 * at);
      letter.bytes = Uint8Array.from(encodeMessage({ ...letter.message, symbols }));
      return true;
    };
    table.open(EVERYONE);
    expect(table.results).toMatchObject([{ status: 'failed', code: 'impossible-total', channels: {} }]);
  });

  it('is told to no one before it is durable', async () => {
    const table = await tableFleet();
    table.carry = ({ message }) => (message.type === 'answer' && table.stallDisk('server'), true);
    table.open(EVERYONE);
    table.run(5000);
    expect(table.results).toEqual([]);
    table.stallDisk('server', false);
    table.run();
    expect(table.results).toHaveLength(1);
  });
});

describe('the period', () => {
  it('keeps its beat, and stops when the keys run out', async () => {
    const table = await tableFleet({ period: '60s' }, 3);
    table.run(600_000);
    expect(table.results.map(({ time }) => time)).toEqual([0, 1, 2].map((minute) => `1970-01-01T00:0${minute}:00Z`));
    expect(table.logs.join('\n')).toContain('server: Round 3 is the last one with keys');
  });

  it('keeps its beat across a restart', async () => {
    const table = await tableFleet({ period: '60s' }, 5);
    table.run(95_000);
    table.restart('server');
    table.run(120_000);
    expect(table.results.map(({ time }) => Date.parse(time) / 60_000)).toEqual([0, 1, 2, 3]);
  });

  it('is told to a device that asks, whatever rounds are requested in between', async () => {
    const table = await tableFleet({ period: '60s' }, 5);
    const ask = () => table.inject('a-1', 'a', { type: 'askNext', round: 0 })[0].message;
    table.run(25_000);
    expect(ask()).toMatchObject({ round: 2, waitMs: 35_000 });
    table.open(EVERYONE);
    expect(ask()).toMatchObject({ round: 3, waitMs: 35_000 });
    table.kill('server');
    table.run(36_000);
    expect(ask()).toMatchObject({ waitMs: 2 ** 32 - 1 });
  });
});

describe('a refill', () => {
  it('follows a version 1 batch with no missed round, and each runs on its own messages', async () => {
    const table = await tableFleet({}, 2, 1);
    await table.refill({}, { rounds: 2 });
    for (let round = 1; round <= 4; round++) table.open(EVERYONE);
    expect(table.results).toMatchObject(Array(4).fill({ channels: { value: { sum: 63 } } }));
    const roundsOf = (type) => table.sent('a', type).map(({ message }) => message.round);
    expect([roundsOf('sealed'), roundsOf('heading')]).toEqual([
      [1, 2],
      [3, 4],
    ]);
  });

  it('is warned of if it takes over in the past and voids good rounds', async () => {
    const table = await tableFleet({}, 20);
    for (let round = 1; round <= 3; round++) table.open(EVERYONE);
    await table.refill({}, { rounds: 30, fromRound: 1 });
    expect(table.logs.join('\n')).not.toContain('voids');
    await table.refill({}, { rounds: 2, fromRound: 1 });
    for (const node of ['server', 'a']) {
      expect(table.logs.join('\n')).toMatch(new RegExp(`^${node}: .*leaves 0 rounds, and voids 27 more`, 'm'));
    }
  });
});
