import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { distinct, EVERYONE, tableFleet } from '../support/table-fleet.js';

describe('a pad masks one value, ever', () => {
  it('sends nothing until the disk has synced, and erases the pad before it sends', async () => {
    const table = await tableFleet();
    table.stallDisk('a-1');
    table.open({ 'a-1': 5 });
    table.run(3000);
    expect(table.sent('a-1', 'report')).toEqual([]);
    expect(table.keyState('a-1', 1)).toBe('sound');

    const padWhenSent: string[] = [];
    table.carry = ({ from }) => (from === 'a-1' && padWhenSent.push(table.keyState('a-1', 1)), true);
    table.stallDisk('a-1', false);
    table.run();
    expect(padWhenSent).toEqual(['erased']);
  });

  it('repeats the same bytes through retries, a restart and a newer reading', async () => {
    const table = await tableFleet();
    table.carry = ({ from }) => from !== 'a-1';
    table.open(EVERYONE);
    table.run(3000);
    table.restart('a-1');
    table.submit('a-1', { value: 900 });
    table.run(3000);
    table.carry = () => true;
    table.run(5000);
    expect(table.sent('a-1', 'report').length).toBeGreaterThan(4);
    expect(distinct(table.sent('a-1', 'report'))).toBe(1);
    expect(table.results).toMatchObject([{ status: 'complete', channels: { value: { sum: 63 } } }]);
  });

  it('repeats no report once its batch has gone, since the relay that it has by then may be another', async () => {
    const table = await tableFleet();
    table.carry = ({ from }) => from !== 'a-1';
    table.open(EVERYONE);
    const [{ message }] = table.sent('a-1', 'report');
    await table.refill({}, { rounds: 50, fromRound: 2 });
    const held = () => readdirSync(join(table.folder('device', 'a-1'), 'batches'));
    const batch = held().find((id) => id !== message.batch);
    for (let round = 2; round < 40; round++)
      table.inject('a', 'a-1', { type: 'open', batch, round, remainingMs: 5000 });
    expect(held()).toEqual([batch]);
    const sent = table.sent('a-1', 'report').length;
    table.restart('a-1');
    table.run(5000);
    expect(table.sent('a-1', 'report')).toHaveLength(sent);
  });

  it('does not mask again when the journal is gone and the round is announced again', async () => {
    const table = await tableFleet();
    table.open(EVERYONE);
    table.kill('a-1');
    rmSync(join(table.folder('device', 'a-1'), 'state'), { recursive: true });
    table.start('a-1');
    const receipt = table.submit('a-1', { value: 7 });
    const replies = table.inject('a', 'a-1', { type: 'open', round: 1, remainingMs: 5000 });
    expect(replies.map(({ message }) => message.type)).toEqual(['pass']);
    expect(receipt).toMatchObject({ status: 'skipped', reason: expect.stringContaining('already spent') });
  });

  it('erases the pads of two reports that a crash caught within one sync', async () => {
    const table = await tableFleet();
    table.stallDisk('a-1');
    for (const round of [1, 2]) {
      table.submit('a-1', { value: round });
      table.inject('a', 'a-1', { type: 'open', round, remainingMs: 5000 });
    }
    table.restart('a-1');
    expect([1, 2, 3].map((round) => table.keyState('a-1', round))).toEqual(['erased', 'erased', 'sound']);
  });

  it('warns well ahead, and stops when the pads run out', async () => {
    const table = await tableFleet({}, 10);
    const warnings = () => table.logs.filter((line) => line.startsWith('a-1: Keys are running low'));
    for (let round = 1; round <= 10; round++) {
      table.open(EVERYONE);
      expect(warnings()).toHaveLength(round < 8 ? 0 : 1);
    }
    const receipt = table.submit('a-1', { value: 1 }, 1000);
    expect(table.inject('a', 'a-1', { type: 'open', round: 11, remainingMs: 5000 })).toEqual([]);
    table.run(1000);
    expect(receipt).toMatchObject({ status: 'skipped', reason: expect.stringContaining('no pads are left') });
  });

  it('remembers spent rounds through the compaction of its journal', async () => {
    const table = await tableFleet(
      { channels: { value: { type: 'vector', length: 9000, min: 0, max: 9, step: 1 } } },
      3,
    );
    table.open({ 'a-1': new Float32Array(9000) });
    table.run(400);
    table.restart('a-1');
    const receipt = table.submit('a-1', { value: new Float32Array(9000) });
    expect(table.inject('a', 'a-1', { type: 'open', round: 1, remainingMs: 5000 })).toEqual([]);
    expect(receipt).toEqual({});
  });
});

describe('round numbers', () => {
  it('burns one pad for one absurd number', async () => {
    const table = await tableFleet();
    table.submit('a-1', { value: 1 });
    table.inject('a', 'a-1', { type: 'open', round: 55, remainingMs: 5000 });
    for (let round = 1; round <= 20; round++) table.open(EVERYONE);
    expect(table.results.map(({ status }) => status)).toEqual(Array(20).fill('complete'));
    expect([54, 55, 56].map((round) => table.keyState('a-1', round))).toEqual(['sound', 'erased', 'sound']);
  });

  it('rejoins after a long sleep, and erases the skipped pads only after eight later rounds succeed', async () => {
    const table = await tableFleet();
    const { 'a-1': _, ...awake } = EVERYONE;
    for (let round = 1; round <= 5; round++) {
      table.open(awake);
      table.run(20_000);
    }
    for (let round = 6; round <= 13; round++) {
      expect(table.keyState('a-1', 3)).toBe('sound');
      table.open({ ...awake, 'a-1': _ });
    }
    expect(table.results.map(({ devices }) => devices)).toEqual([...Array(5).fill(5), ...Array(8).fill(6)]);
    expect([1, 5, 14].map((round) => table.keyState('a-1', round))).toEqual(['erased', 'erased', 'sound']);
  });
});

describe('readings', () => {
  it('reports the newest reading, once', async () => {
    const table = await tableFleet({ period: '60s' });
    table.run(50_000);
    const older = table.submit('a-1', { value: 500 });
    for (const [device, value] of Object.entries(EVERYONE)) table.submit(device, { value });
    table.run(120_000);
    expect(older).toMatchObject({ status: 'skipped', round: null });
    expect(table.results.slice(1)).toMatchObject([{ channels: { value: { sum: 63 } } }, { status: 'failed' }]);
    expect(table.sent('a-1', 'report')).toHaveLength(1);
  });

  it('lets a reading go stale', async () => {
    const table = await tableFleet();
    const receipt = table.submit('a-1', { value: 1 }, 5000);
    table.run(5001);
    table.open();
    expect(receipt).toMatchObject({ status: 'skipped', reason: 'no round opened in time' });
    expect(table.sent('a-1', 'report')).toEqual([]);
  });

  it('sits out with a reading that does not fit, and says why without the value', async () => {
    const table = await tableFleet();
    table.submit('a-1', { value: 3 });
    const receipt = table.submit('a-1', { value: 987654 });
    table.open();
    expect(receipt).toMatchObject({ status: 'skipped', reason: expect.stringContaining('value') });
    expect(table.sent('a-1', 'report')).toEqual([]);
    expect(table.logs.join('\n')).toContain('Reading not used');
    expect(table.logs.join('\n') + receipt.reason).not.toContain('987654');
  });
});
