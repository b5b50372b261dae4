import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CALM } from '../../firmware-sim/conditions.js';
import { defineFleet, uniformFleet } from '../../protocol/fleet/fleet-file.js';
import { run, small } from './short-run.js';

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
