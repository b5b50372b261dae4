import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { readJournal, writeJournal } from '../../platform/storage/journal.js';
import { encodeMessage } from '../../protocol/wire/messages.js';
import { DeviceHistory, DeviceLedger } from '../../user-agent/ledger.js';
import { scratchFolder } from '../support/processes.js';
import { EVERYONE, tableFleet } from '../support/table-fleet.js';

const LOG = 'state/device.log';
const OTHERS = Object.fromEntries(Object.keys(EVERYONE).flatMap((name) => (name === 'a-1' ? [] : [[name, 0]])));

/** A fleet in which a-1 has a meter that stood at 1000 in round 1, and the others report zero. */
async function metered() {
  const value = { type: 'number', min: 0, max: 100, step: 1, take: 'increase' };
  const table = await tableFleet({ channels: { value }, deadline: '5s', grace: '2s' });
  const round = (counter?: number) => {
    if (counter !== undefined) table.observe('a-1', { value: counter });
    table.open(OTHERS);
    table.run(10_000);
    return table.results.at(-1).channels.value.sum;
  };
  expect(round(1000)).toBe(0);
  return { table, round, folder: table.folder('device', 'a-1') };
}

describe('an amount', () => {
  it.each([false, true])('that was late goes into the next report (restart: %s)', async (restart) => {
    const { table, round } = await metered();
    table.carry = ({ from }) => from !== 'a-1';
    expect(round(1007)).toBe(0);
    table.carry = () => true;
    if (restart) table.restart('a-1');
    expect([round(1010), round(1011)]).toEqual([10, 1]);
  });

  it.each([false, true])('whose acceptance was lost is not counted again (restart: %s)', async (restart) => {
    const { table, round } = await metered();
    table.carry = ({ to, message }) => to !== 'a-1' || message.type !== 'verdict';
    expect(round(1007)).toBe(7);
    if (restart) table.restart('a-1');
    expect(round(1010)).toBe(3);
    table.carry = () => true;
    expect(round(1011)).toBe(1);
  });

  it('is given back once, even if a power cut makes the device hear the verdict twice', async () => {
    const { table, round, folder } = await metered();
    table.carry = ({ from }) => from !== 'a-1';
    round(1007);
    table.carry = () => true;
    table.restart('a-1');
    table.run(1000);
    table.kill('a-1');
    // The last record is the one that forgets the report.
    const disk = new FolderDisk(folder, { durable: false });
    writeJournal(disk, LOG, [...readJournal(disk, LOG)].slice(0, -1));
    table.start('a-1');
    table.run(1000);
    expect(table.sent('a', 'verdict').filter(({ to, message }) => to === 'a-1' && message.round === 2)).toHaveLength(2);
    expect(round(1007)).toBe(7);
  });

  it('and its unanswered report outlast a fast meter, in a journal that stays small', async () => {
    const { table, round, folder } = await metered();
    table.carry = ({ from }) => from !== 'a-1';
    round(1007);
    for (let step = 1; step <= 600; step++) {
      table.observe('a-1', { value: 1007 + step / 100 });
      table.run(100);
    }
    // 32 KiB of records, and the journal's own 16 KiB.
    expect(statSync(join(folder, LOG)).size).toBeLessThanOrEqual(48 * 1024);
    table.carry = () => true;
    table.restart('a-1');
    expect(round(1014)).toBe(14);
  });

  it('is in the report or in the account, after whichever record the journal ends', () => {
    const folder = scratchFolder();
    const disk = new FolderDisk(folder, { durable: false });
    const ledger = new DeviceLedger(disk);
    const owing = (owed) => ({ accounts: { e: { owed } } });
    const chunk = (chunk) =>
      encodeMessage({ type: 'report', batch: 'ab'.repeat(8), round: 3, chunk, symbols: Buffer.alloc(4) });
    ledger.storeAmounts(owing('7'));
    ledger.storeReport({ batch: 'ab'.repeat(8), round: 3, messages: [chunk(0), chunk(1)] }, owing('0'));
    ledger.close();
    const records = [...readJournal(disk, LOG)];
    const states = records.map((_, last) => {
      writeJournal(disk, LOG, records.slice(0, last + 1));
      const { unsettled, amounts } = DeviceHistory.read(disk);
      return [unsettled?.round, amounts.accounts.e.owed];
    });
    expect(states).toEqual([...Array(3).fill([undefined, '7']), [3, '0']]);
  });
});
