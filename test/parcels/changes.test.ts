import { expect, it } from 'vitest';
import { cautionsFor, describeChanges } from '../../dealer/refill/changes.js';
import { recipientsOf } from '../../dealer/refill/recipients.js';
import { defineFleet } from '../../protocol/fleet/fleet-file.js';

const number = (max) => ({ type: 'number', min: 0, max, step: 1 });
const fleetOf = (clusters, more = {}) =>
  defineFleet({
    collusion: 1,
    minDevices: 3,
    period: '1m',
    deadline: '20s',
    grace: '10s',
    channels: { power: number(9), old: number(9) },
    relays: Object.entries(clusters).map(([name, devices]) => ({ name, devices, address: `${name}.local:8884` })),
    ...more,
  });
const before = fleetOf({ a: ['a1', 'a2'], b: ['b1', 'b2'], c: ['c1', 'c2'] });

it('says what a refill changes, and nothing where the fleet stays', () => {
  const after = fleetOf(
    { a: ['a1', 'c1'], b: ['b1', 'b2'], d: ['d1', 'a2'] },
    { period: '5m', channels: { power: number(99), gas: number(9) } },
  );
  after.relays[1].address.port = 9000;
  expect(describeChanges(before, before)).toEqual([]);
  expect(describeChanges(before, after)).toEqual([
    'Relays that join: "d"',
    'Relays that leave: "c"',
    'Relay "b" moves to b.local:9000',
    'Devices that join: "d1"',
    'Devices that leave: "c2"',
    'Devices that move to relay "a": "c1"',
    'Devices that move to relay "d": "a2"',
    'Channels added: "gas"',
    'Channels removed: "old"',
    'Channels changed: "power"',
    'period: 5m, in place of 1m',
  ]);
});

it('warns where a revocation would be left behind, and of an address that must stay reachable', () => {
  const records = recipientsOf(before).map(({ role, name }) => ({
    node: role === 'server' ? role : `${role}.${name}`,
    formerRelays: [],
  }));
  const cautions = (after, carry = []) =>
    cautionsFor(before, after, recipientsOf(after, { fleet: before, sequence: 1, records }, carry));
  const moved = fleetOf({ a: ['a1', 'a3'], b: ['b1', 'b2', 'a2'], c: ['c1', 'c2'] });
  expect(cautions(before)).toEqual([]);
  expect(cautions(before, ['c', 'c2'])).toEqual([expect.stringContaining('If you revoked "c1", repeat')]);
  expect(cautions(moved)).toEqual([expect.stringContaining('If you revoked "a2", repeat')]);
  moved.relays[1].address.port = 9000;
  expect(cautions(moved, ['a2'])).toEqual([expect.stringContaining('Keep relay "b" reachable')]);
});

it("gives a moved device's old relay four batches, unless the device gets fresh keys", () => {
  const after = fleetOf({ a: ['a1'], b: ['b1', 'b2', 'a2'], c: ['c1', 'c2'] });
  const recordsOf = (recipients) =>
    recipients.map(({ role, name, formerRelays }) => ({
      node: role === 'server' ? role : `${role}.${name}`,
      formerRelays,
    }));
  const atOldRelay = (recipients) =>
    recipients.find(({ name }) => name === 'a').devices.some(({ name }) => name === 'a2');
  let previous = { fleet: before, sequence: 1, records: recordsOf(recipientsOf(before)) };
  expect(atOldRelay(recipientsOf(after, previous, ['a2']))).toBe(false);
  const passedOn = [2, 3, 4, 5, 6].map((sequence) => {
    const recipients = recipientsOf(after, previous);
    previous = { fleet: after, sequence, records: recordsOf(recipients) };
    return atOldRelay(recipients);
  });
  expect(passedOn).toEqual([true, true, true, true, false]);
});
