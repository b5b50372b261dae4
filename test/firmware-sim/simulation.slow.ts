import { expect, test } from 'vitest';
import { CALM, withLinks } from '../../firmware-sim/conditions.js';
import { parseScenario } from '../../firmware-sim/scenario.js';
import { soakCase } from '../../firmware-sim/soak/case.js';
import { simulate } from '../../firmware-sim/virtual/run.js';
import { uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { run, small } from './short-run.js';

test('at 30% loss, 10% dropout and 2% crashes, rounds finish with the plain sum of the devices they name', async () => {
  const fleet = uniformFleet({ relays: 5, devices: 20, collusion: 3 });
  const tenths = new Map();
  const onReading = (device, round, { value }) => tenths.set(`${round} ${device}`, Math.round(10 * value));
  const conditions = { ...withLinks(CALM, { loss: 0.3 }), dropout: 0.1, crash: 0.02 };
  const { summary, results } = await run(fleet, 40, conditions, { onReading });
  expect(summary.partial + summary.complete).toBeGreaterThanOrEqual(38);
  expect(summary.devices.awake / summary.devices.expected).toBeCloseTo(0.9, 1);
  expect(summary.devices.counted / summary.devices.awake).toBeGreaterThan(0.95);
  expect(summary.lostPackets / summary.messages).toBeGreaterThan(0.15);
  expect(summary.crashes).toBeGreaterThan(50);
  for (const { round, absent, channels } of results.filter(({ status }) => status !== 'failed')) {
    const named = fleet.relays.flatMap(({ devices }) => devices).filter((name) => !absent.includes(name));
    expect(channels.value.sum).toBe(named.reduce((sum, name) => sum + tenths.get(`${round} ${name}`), 0) / 10);
  }
});

test('a device sleeps through several batches of keys, and is counted when it wakes', async () => {
  const { statuses } = await run(
    small,
    50,
    '{ batchRounds: 7, events: [{ fault: sleep, devices: r2-1, from: 2, to: 35 }] }',
  );
  expect(statuses).toBe(`c${'p'.repeat(34)}${'c'.repeat(15)}`);
});

const readdressed = ([first, ...rest]) => [{ ...first, address: { host: 'elsewhere', port: 1 } }, ...rest];
const dissolved = ([first, next, ...rest]) => [{ ...next, devices: [...next.devices, ...first.devices] }, ...rest];

test.each([
  ['takes a new address', 12, 0, readdressed],
  ['takes a new address', 50, 1, readdressed],
  ['leaves', 12, 0, dissolved],
  ['leaves', 50, 1, dissolved],
])('a device whose relay %s at round 11 while it sleeps to round %i costs %i visits', async (_, to, visits, change) => {
  const text = `{ parcels: true, batchRounds: 10, events: [{ fault: sleep, devices: r1-1, from: 2, to: ${to} }] }`;
  const fleet = uniformFleet({ relays: 4, devices: 2, collusion: 1, threshold: 3 });
  const refills = [{ fleet: { ...fleet, relays: change(fleet.relays) } }];
  const { summary, statuses } = await run(fleet, to + 4, { ...parseScenario(text, 'scenario', fleet), refills });
  expect([summary.upkeep.visits, statuses.at(-1)]).toEqual([visits, 'c']);
});

test('a partition costs its cluster while it lasts, and so does a full disk once a file has to grow', async () => {
  const script =
    'events: [{ fault: partition, relays: r1, from: 2 }, { fault: full-disk, relays: r3, from: 4, to: 40 }]';
  const { results } = await run(small, 42, script);
  expect(results.map(({ absentRelays }) => absentRelays[0] ?? '-').join('')).toMatch(/^-r1-+(r3)+--$/);
});

test('devices whose flash fills up fall silent, and no sum is wrong', async () => {
  expect((await run(small, 90, 'flashBytes: 16384')).statuses).toMatch(/^c+f+$/);
});

test('the deadline that would do suits a slow link, and is withheld when the present one cuts reports off', async () => {
  const needs = async (deadline) =>
    (
      await run(
        uniformFleet({ relays: 3, devices: 3, collusion: 1, deadline }),
        30,
        'deviceLinks: { delay: 1s, jitter: 1s }',
      )
    ).summary;
  const { deadlineMs, awakeMs } = (await needs('50s')).needs;
  // An announcement and a report take 2 to 4 s together. Connecting takes five round trips more.
  expect(deadlineMs).toBeLessThanOrEqual(6000);
  expect(awakeMs.p50).toBeGreaterThan(12_000);
  expect((await needs(`${deadlineMs}ms`)).complete).toBeGreaterThanOrEqual(28);
  expect((await needs('3500ms')).needs.deadlineMs).toBeNull();
});

test.each([1, 3, 4, 8, 10, 16, 83, 86, 119, 285, 303, 384, 887])('soak seed %i breaks no rule', async (seed) => {
  const simulation = soakCase(seed);
  const { summary, findings } = await simulate(simulation);
  expect(findings).toEqual([]);
  expect(summary).toMatchObject({ rounds: simulation.rounds, wrong: 0, violations: 0 });
  expect(summary.complete + summary.partial).toBeGreaterThan(0);
});

// Their parcels are large, their links far and lossy, and their faults leave few rounds a sum, or none.
test.each([468, 576, 597, 889])('soak seed %i does not stall', async (seed) => {
  const { summary, findings } = await simulate(soakCase(seed));
  expect(findings).toEqual([]);
  expect(summary).toMatchObject({ rounds: 6, stalled: false });
});
