import { describe, expect, it } from 'vitest';
import { FolderDisk } from '../../platform/storage/folder-disk.js';
import { identifyNode } from '../../platform/keys/keyring.js';
import { packHeadings, plainHeading } from '../../protocol/wire/heading.js';
import { packSet } from '../../protocol/wire/roster.js';
import { mod, secretsOf } from '../support/bigint-field.js';
import { EVERYONE, tableFleet, verdicts } from '../support/table-fleet.js';

const headingOf = (table, relay, round = 1) =>
  table.sent(relay, 'heading').find(({ message }) => message.round === round).message;

function headedRoster(table, headings, round = 1) {
  const clusterSizes = table.fleet.relays.map(({ devices }) => devices.length);
  const { relays, devices } = packHeadings(new Map(headings), { clusterSizes, attendance: table.fleet.attendance });
  return { type: 'headedRoster', round, start: 0, relays, headings: devices };
}

describe('a roster padded with devices whose pads cancel', () => {
  const relays = Array.from({ length: 10 }, (_, place) => ({ name: `r${place}`, devices: 2 }));
  const everyRelay = packSet(new Uint8Array(10).fill(1));
  /** These k relays can each be shown padding that lies outside its own cluster. */
  const asked = [0, 2, 3, 5, 7, 8];

  /** Devices 0 and 1, and eight more: the cyclic pads of every fifth device add up to nothing. */
  function paddedFor(place) {
    const padding = [2, 3, 4].filter((rest) => rest !== (2 * place) % 5 && rest !== (2 * place + 1) % 5).slice(0, 2);
    return Uint8Array.from({ length: 20 }, (_, device) => Number(device < 2 || padding.includes(device % 5)));
  }

  /** Device 0 colludes, and device 1 is the only other that reports. */
  async function withOneRealDevice(version) {
    const table = await tableFleet({ relays }, 1, version);
    table.open({ 'r0-1': -1000, 'r0-2': 777 });
    table.run(20_000);
    expect(table.results).toMatchObject([{ code: 'too-few-devices' }]);
    return table;
  }

  it('exposes a single reading in a version 1 batch, where a relay can check only its own set', async () => {
    const table = await withOneRealDevice(1);
    const firstSymbol = ({ message }) => Buffer.from(message.symbols).readUInt32LE(0);
    const answers = asked.map((place) => {
      const roster = { type: 'roster', round: 1, relays: everyRelay, devices: packSet(paddedFor(place)) };
      table.inject('server', `r${place}`, roster);
      return [firstSymbol(table.sent(`r${place}`, 'answer')[0])];
    });
    const [mask] = secretsOf(
      asked.map((place) => place + 1),
      answers,
      table.prime,
    );
    const masked = relays.reduce((sum, { name }) => sum + firstSymbol(table.sent(name, 'sum')[0]), 0);
    expect(Number(mod(BigInt(masked) - BigInt(mask), table.prime)) - 1000).toBe(777);
  });

  it('is refused where headings are signed, however it is put', async () => {
    const table = await withOneRealDevice(2);
    const real = relays.map(({ name }) => headingOf(table, name));
    for (const place of asked) {
      const padded = paddedFor(place);
      const invented = real.map(({ signature }, at) => ({
        ...plainHeading(padded.subarray(2 * at, 2 * at + 2)),
        signature,
      }));
      const unsigned = { type: 'roster', round: 1, relays: everyRelay, devices: packSet(padded) };
      const rosters = [headedRoster(table, invented.entries()), headedRoster(table, real.entries()), unsigned];
      const refusals = rosters.flatMap((roster) => verdicts(table.inject('server', `r${place}`, roster)));
      expect(refusals).toEqual(['bad-heading', 'too-few-devices', 'malformed']);
      expect(table.sent(`r${place}`, 'answer')).toEqual([]);
    }
  });
});

describe.each(['named', 'private'])('with %s attendance, a relay', (attendance) => {
  it('answers one roster of headings as they were signed, and no other', async () => {
    const table = await tableFleet({ attendance }, 2);
    table.open(EVERYONE);
    table.carry = ({ to }) => to !== 'server';
    table.open(EVERYONE);
    const [a, b, c] = ['a', 'b', 'c'].map((relay) => headingOf(table, relay, 2));
    const ask = (...headings) => {
      const placed = [...headings.entries()].filter(([, heading]) => heading);
      return verdicts(table.inject('server', 'a', headedRoster(table, placed, 2)).filter(({ to }) => to === 'server'));
    };
    expect(ask(a, headingOf(table, 'b', 1), c), "another round's").toEqual(['bad-heading']);
    expect(ask(a, c, b), "another place's").toEqual(['bad-heading']);
    expect(ask(a, { ...b, count: 1 }, c), 'a wrong count').toEqual(['bad-heading']);
    expect(ask(a, b, { ...c, signature: new Uint8Array(63) }), 'a wrong length').toEqual(['malformed']);
    expect(ask(a, b, c)).toEqual([]);
    table.restart('a');
    expect(ask(a, b, undefined)).toEqual(['other-roster']);
    expect(table.sent('a', 'answer').map(({ message }) => message.round)).toEqual([1, 2]);
  });
});

it('gives the server no key to the sets', async () => {
  const table = await tableFleet({ attendance: 'private' }, 1);
  const keysOf = (role, name = '') => identifyNode(new FolderDisk(table.folder(role, name)));
  expect(JSON.stringify(keysOf('server'))).not.toContain(keysOf('relay', 'a').attendanceKey.slice(0, 32));
});
