import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { distinct, EVERYONE, tableFleet, verdicts } from '../support/table-fleet.js';

/** Three relays of two devices fit one byte each, lowest bit first. */
const roster = (relays: number, devices: number, round = 1) => ({
  type: 'roster',
  round,
  relays: Uint8Array.of(relays),
  devices: Uint8Array.of(devices),
});

/** Whether any file in relay a's state holds these bytes. */
function stores(table, bytes) {
  const state = join(table.folder('relay', 'a'), 'state');
  return readdirSync(state).some((name) => readFileSync(join(state, name)).includes(bytes));
}

/** These tests state rosters freely, which only version 1 allows. headings.test.ts has the signed ones. */
const version1 = () => tableFleet({}, 60, 1);

async function sealedWithoutRoster() {
  const table = await version1();
  table.carry = ({ to }) => to !== 'server';
  table.open(EVERYONE);
  return table;
}

describe('an accepted report is in the sealed set exactly once', () => {
  it('says accepted only once the report is durable', async () => {
    const table = await tableFleet();
    table.open();
    table.stallDisk('a');
    const receipt = table.submit('a-1', { value: 1 });
    table.run(3000);
    expect(table.sent('a-1', 'report').length).toBeGreaterThan(1);
    expect(receipt).toEqual({});
    table.stallDisk('a', false);
    table.run();
    expect(receipt).toEqual({ status: 'accepted', round: 1 });
  });

  it('gathers acceptances for a moment, but never past its answer', async () => {
    const table = await tableFleet();
    const { 'a-1': first, ...others } = EVERYONE;
    const early = table.submit('a-1', { value: first });
    table.open();
    expect(early).toEqual({});
    table.run(400);
    expect(early).toEqual({ status: 'accepted', round: 1 });
    const rest = Object.entries(others).map(([device, value]) => table.submit(device, { value }));
    table.run();
    expect(rest.map(({ status }) => status)).toEqual(Array(5).fill('accepted'));
  });

  it('counts a report once through repeats and a restart', async () => {
    const table = await tableFleet();
    const { 'a-2': last, ...first } = EVERYONE;
    table.open(first);
    const [{ message }] = table.sent('a-1', 'report');
    table.run(400);
    expect(verdicts(table.inject('a-1', 'a', message, 400))).toEqual(['accepted']);
    table.restart('a');
    expect(verdicts(table.inject('a-1', 'a', message, 400))).toEqual(['accepted']);
    table.submit('a-2', { value: last });
    table.run(1000);
    expect(table.results).toMatchObject([{ status: 'complete', channels: { value: { sum: 63 } } }]);
  });

  it.each([
    ['while the round is open', { 'a-1': 1 }],
    ['after the round', EVERYONE],
  ])('drops a different second report %s and raises an alarm', async (_, values) => {
    const table = await tableFleet();
    table.open(values);
    const replies = table.inject('a-1', 'a', { type: 'report', round: 1, chunk: 0, symbols: new Uint8Array(8) });
    expect(verdicts(replies)).toEqual(['different-report']);
    expect(table.logs.join('\n')).toContain('ALARM: device "a-1"');
  });

  it('tells a device that comes after the seal that it is late, and leaves it out', async () => {
    const table = await tableFleet();
    table.carry = ({ from }) => from !== 'a-1';
    const receipt = table.submit('a-1', { value: 1 });
    const { 'a-1': _, ...others } = EVERYONE;
    table.open(others);
    table.run(20_000);
    table.carry = () => true;
    table.run(5000);
    expect(receipt).toMatchObject({ status: 'late', round: 1 });
    expect(table.results).toMatchObject([{ status: 'partial', absent: ['a-1'], channels: { value: { sum: 63 - _ } } }]);
  });

  it('takes no reading into a round from before a restart, unless the server says that it is still open', async () => {
    const table = await tableFleet();
    table.open({ ...EVERYONE, 'a-1': undefined, 'a-2': undefined });
    ['a', 'a-1'].forEach(table.kill);
    table.run(60_000);
    expect(table.results).toMatchObject([{ round: 1, absentRelays: ['a'] }]);
    ['a', 'a-1'].forEach(table.start);
    const receipt = table.submit('a-1', { value: 1 });
    table.run(5000);
    expect(receipt).toEqual({});
    table.open({ 'a-2': 2, 'b-1': 4, 'b-2': 8, 'c-1': 16, 'c-2': 32 });
    expect(receipt).toMatchObject({ status: 'accepted', round: 2 });
  });

  it('counts a vector only when it is whole', async () => {
    const length = 40_000;
    const table = await tableFleet({ channels: { value: { type: 'vector', length, min: 0, max: 99, step: 1 } } }, 1);
    table.carry = ({ from, message }) => !(from === 'a-1' && message.type === 'report' && message.chunk === 1);
    table.open(
      Object.fromEntries(Object.entries(EVERYONE).map(([name, v]) => [name, new Float32Array(length).fill(v)])),
    );
    table.run(20_000);
    expect(table.results).toMatchObject([{ absent: ['a-1'] }]);
    expect(new Set((table.results[0].channels.value as { sum: Float64Array }).sum)).toEqual(new Set([62]));
  });
});

describe('a relay releases one sum and answers one roster', () => {
  it('holds both back until they are durable', async () => {
    const table = await tableFleet();
    table.open({ 'a-1': 1, 'b-1': 1, 'b-2': 1, 'c-1': 1, 'c-2': 1 });
    table.stallDisk('a');
    table.run(31_000);
    expect(table.results).toMatchObject([{ absentRelays: ['a'] }]);
    expect([...table.sent('a', 'sum'), ...table.sent('a', 'answer')]).toEqual([]);
    expect(table.keyState('a', 1, 'shares')).toBe('sound');
    table.stallDisk('a', false);
    table.run();
    expect(table.sent('a', 'answer')).toHaveLength(1);
  });

  it('repeats both unchanged after a restart, with its keys and reports erased', async () => {
    const table = await version1();
    table.open(EVERYONE);
    table.run(1000);
    expect([table.keyState('a', 1), table.keyState('a', 1, 'shares')]).toEqual(['erased', 'erased']);
    expect(stores(table, table.sent('a-1', 'report')[0].message.symbols)).toBe(false);
    table.restart('a');
    table.inject('server', 'a', { type: 'open', round: 1, remainingMs: 5000 });
    table.inject('server', 'a', roster(0b111, 0b111111));
    for (const type of ['sum', 'answer'] as const) {
      expect(table.sent('a', type)).toHaveLength(2);
      expect(distinct(table.sent('a', type))).toBe(1);
    }
  });

  it('refuses a second roster, before and after a restart', async () => {
    const table = await sealedWithoutRoster();
    table.inject('server', 'a', roster(0b111, 0b111111));
    expect(verdicts(table.inject('server', 'a', roster(0b111, 0b011111)))).toEqual(['other-roster']);
    table.restart('a');
    expect(verdicts(table.inject('server', 'a', roster(0b011, 0b001111)))).toEqual(['other-roster']);
    expect(distinct(table.sent('a', 'answer'))).toBe(1);
  });

  it.each([
    ['too-few-devices', roster(0b001, 0b000011)],
    ['misstated-set', roster(0b111, 0b111101)],
    ['malformed', roster(0b110, 0b111111)],
    ['malformed', roster(0b111, 0b1111111)],
    ['misstated-set', roster(0b111, 0b111100, 2)],
  ])('refuses a roster as %s', async (verdict, message) => {
    const table = await sealedWithoutRoster();
    expect(verdicts(table.inject('server', 'a', message))).toEqual([verdict]);
    expect(table.sent('a', 'answer')).toEqual([]);
  });

  it('is closed by a roster for a round that it never saw open', async () => {
    const table = await version1();
    table.inject('server', 'a', roster(0b110, 0b111100, 7));
    expect(table.sent('a', 'answer')).toHaveLength(1);
    const replies = table.inject('server', 'a', { type: 'open', round: 7, remainingMs: 5000 });
    expect(replies.map(({ message }) => message.type)).toEqual(['verdict']);
  });

  it('deletes on start the reports that a crash left beside their sealed sum', async () => {
    const table = await tableFleet();
    table.open();
    table.stallDisk('a');
    table.submit('a-1', { value: 1 });
    table.submit('a-2', { value: 1 });
    table.run();
    const { symbols } = table.sent('a-1', 'report')[0].message;
    expect(stores(table, symbols)).toBe(true);
    table.restart('a');
    expect(stores(table, symbols)).toBe(false);
  });

  it('refuses to start if its journal has rotted', async () => {
    const table = await sealedWithoutRoster();
    table.kill('a');
    const path = join(table.folder('relay', 'a'), 'state/rounds-0000000001.log');
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.fill(0));
    expect(() => table.start('a')).toThrow(/rounds-0+1\.log is damaged/);
  });

  it('sends no partial sum without recovery, and names who is missing', async () => {
    const table = await tableFleet({ recovery: false });
    table.open({ ...EVERYONE, 'a-2': undefined });
    table.run(20_000);
    expect(table.sent('a', 'sum')).toEqual([]);
    expect(table.results).toMatchObject([
      { status: 'failed', absent: ['a-2'], reason: expect.stringContaining('a-2') },
    ]);
  });
});

describe('old rounds', () => {
  it('expire, answered or not, while one absurd number costs one round', async () => {
    const table = await version1();
    table.inject('server', 'a', { type: 'open', round: 55, remainingMs: 1000 });
    table.run(1000);
    table.kill('a');
    table.open({ 'b-1': 1, 'b-2': 1, 'c-1': 1, 'c-2': 1 });
    table.run(30_000);
    table.start('a');
    for (let round = 2; round <= 30; round++) table.open(EVERYONE);
    table.restart('a');

    expect(table.results.map(({ devices }) => devices)).toEqual([4, ...Array(29).fill(6)]);
    for (const round of [1, 2, 55]) {
      expect(table.keyState('a', round, 'shares')).toBe('erased');
      expect(verdicts(table.inject('server', 'a', roster(0b110, 0b111100, round)))).toEqual(['expired']);
    }
    expect([31, 54, 56].map((round) => table.keyState('a', round, 'shares'))).toEqual(['sound', 'sound', 'sound']);
    expect(readdirSync(join(table.folder('relay', 'a'), 'state')).length).toBeLessThanOrEqual(4);
  });
});
