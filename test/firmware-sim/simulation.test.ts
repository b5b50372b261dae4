import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CALM, withLinks } from '../../firmware-sim/conditions.js';
import { parseScenario } from '../../firmware-sim/scenario.js';
import { soakCase } from '../../firmware-sim/soak/case.js';
import { simulate } from '../../firmware-sim/virtual/run.js';
import { defineFleet, uniformFleet } from '../../protocol/fleet/fleet-file.js';

const small = uniformFleet({ relays: 3, devices: 3, collusion: 1 });

async function run(fleet, rounds, conditions, extra = {}) {
  const results = [];
  if (typeof conditions === 'string') conditions = parseScenario(conditions, 'scenario', fleet);
  const outcome = await simulate({ fleet, rounds, seed: 1, conditions, onResult: (r) => results.push(r), ...extra });
  expect(outcome.findings).toEqual([]);
  return { ...outcome, results, statuses: results.map(({ status }) => status[0]).join('') };
}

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

test('awkward channels, and several that share a source, raise no false alarm', async () => {
  const fleet = defineFleet({
    collusion: 1,
    recovery: false,
    keys: 'vandermonde',
    relays: [
      { name: 'server', devices: ['server 1', 'ü/..'] },
      { name: 'b', devices: 2 },
    ],
    channels: {
      temp: { type: 'number', min: -40, max: 85, step: 0.01, variance: true },
      coarse: { type: 'number', min: 0, max: 50, step: 0.5, source: 'temp', clip: true },
      spread: { type: 'histogram', min: 10, max: 30, buckets: 8, source: 'temp' },
      lit: { type: 'boolean', source: 'lamp.state' },
      lamp: { type: 'category', categories: ['ON', 'OFF'], source: 'lamp.state' },
      constructor: { type: 'number', min: '-9e18', max: '9e18', step: 1, variance: true, optional: true },
      tiny: { type: 'vector', length: 3, min: '-1e-25', max: '1e-25', step: '1e-30' },
    },
  });
  expect((await run(fleet, 10, CALM)).statuses).toBe('c'.repeat(10));
});

test('any two of five relays can be down', async () => {
  const names = ['r1', 'r2', 'r3', 'r4', 'r5'];
  const pairs = names.flatMap((a, index) => names.slice(index + 1).map((b) => [a, b]));
  const events = pairs.map((relays, index) => ({ fault: 'down', relays, from: index + 1 }));
  const { results } = await run(uniformFleet({ relays: 5, devices: 4, collusion: 3 }), 10, JSON.stringify({ events }));
  expect(results.map(({ status, devices, absentRelays }) => [status, devices, absentRelays])).toEqual(
    pairs.map((pair) => ['partial', 12, pair]),
  );
});

test('with three of five down, rounds fail with the reason and resume unaided', async () => {
  const scenario = readFileSync(new URL('../../examples/scenarios/relay-outage.yaml', import.meta.url), 'utf8');
  const { statuses, results } = await run(uniformFleet({ relays: 5, devices: 4, collusion: 3 }), 12, scenario);
  expect(statuses).toBe('ccpppfffpccc');
  expect(results[5].reason).toMatch(/only 2 of 5 relays took part, and 3 are needed \(r1, r2, r3/);
});

test('a device sleeps through several batches of keys, and is counted when it wakes', async () => {
  const { statuses } = await run(
    small,
    50,
    '{ batchRounds: 7, events: [{ fault: sleep, devices: r2-1, from: 2, to: 35 }] }',
  );
  expect(statuses).toBe(`c${'p'.repeat(34)}${'c'.repeat(15)}`);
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

test('a capped link takes the time that its bytes need', async () => {
  const channels = { model: { type: 'vector', length: 20_000, min: -1, max: 1, step: 0.01 } };
  const fleet = uniformFleet({ relays: 2, devices: 1, collusion: 0, channels });
  const { results, statuses } = await run(fleet, 1, 'deviceLinks: { bandwidth: 64kbit/s }');
  expect(statuses).toBe('c');
  expect(results[0].durationMs).toBeGreaterThan((20_000 * 32) / 64);
});

test('a network that loses everything still gives one line a round, until the server restarts', async () => {
  expect((await run(small, 3, 'loss: 1')).statuses).toBe('fff');
  const { summary } = await run(small, 3, '{ loss: 1, events: [{ fault: down, server: true, from: 2, for: 1s }] }');
  expect(summary).toMatchObject({ rounds: 1, stalled: true });
});

test("a device's storage does not grow with the number of relays, and a relay's does", async () => {
  const [few, many] = [
    await run(uniformFleet({ relays: 2, devices: 5, collusion: 1 }), 2, CALM, { measure: true }),
    await run(uniformFleet({ relays: 8, devices: 5, collusion: 1 }), 2, CALM, { measure: true }),
  ].map(({ costs }) => costs);
  expect(many.device.stateBytes / 40).toBe(few.device.stateBytes / 10);
  expect(many.relay.keyBytes / 8).toBeGreaterThan(few.relay.keyBytes / 2);
  expect(Object.values(many).every(({ cpuMs }) => cpuMs > 0)).toBe(true);
});

test('an outage shows as slots without a sum, though every round that opened has one', async () => {
  const { summary, timeline, statuses } = await run(
    small,
    6,
    'events: [{ fault: down, server: true, from: 3, after: 30s, for: 570s }]',
  );
  expect(statuses).toBe('cccccc');
  expect(summary.slots).toMatchObject({ total: 15, summed: 6, failed: 0, gaps: 9 });
  expect(timeline.map(({ status }) => status[0]).join('')).toBe(`ccc${'g'.repeat(9)}ccc`);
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

test('what meters measured is published, but for what a reset hid and what came after the last round', async () => {
  const channels = { used: { type: 'number', min: 0, max: 5, step: 0.001, take: 'increase' } };
  const fleet = uniformFleet({ relays: 3, devices: 3, collusion: 1, channels });
  const { summary, results } = await run(
    fleet,
    30,
    '{ dropout: 0.1, events: [{ fault: meter-reset, devices: r1-1, from: 9 }] }',
  );
  const { metered, published, unseen, waiting } = summary.amounts.used;
  expect(published).toBeCloseTo(
    results.reduce((sum, result) => sum + (result.channels.used?.sum ?? 0), 0),
    6,
  );
  expect(published).toBeGreaterThan(0.9 * metered);
  // Each of nine devices may hold back half a step.
  expect(Math.abs(metered - published - unseen - waiting)).toBeLessThan(0.006);
});

test.each([1, 2, 4])('soak seed %i breaks no rule', async (seed) => {
  const simulation = soakCase(seed);
  const { summary, findings } = await simulate(simulation);
  expect(findings).toEqual([]);
  expect(summary).toMatchObject({ rounds: simulation.rounds, wrong: 0, violations: 0 });
  expect(summary.complete + summary.partial).toBeGreaterThan(0);
});
