import { expect, it, onTestFinished } from 'vitest';
import { startLocalFleet } from '../../firmware-sim/local-fleet.js';
import { defineFleet } from '../../protocol/fleet/fleet-file.js';

const channels = {
  energy: { type: 'number', min: 0, max: 1e12, step: 1 },
  on: { type: 'boolean' },
  mode: { type: 'category', categories: ['heat', 'cool'] },
  co2: { type: 'histogram', edges: [0, 500, 5000], optional: true },
  model: { type: 'vector', length: 3, min: -100, max: 100, step: 1 },
} as const;

it.each([
  ['vandermonde', false, [2, 1, 2, 2], 2],
  ['vandermonde', false, Array(12).fill(3), 9],
  ['cyclic', false, [3, 2, 4], 2],
  ['baseline', false, [3, 2, 4], 2],
  ['auto', true, [3, 2, 4], 2],
] as const)(
  '%s keys, recovery %s, clusters %j and collusion %i sum every channel type',
  async (keys, recovery, sizes, collusion) => {
    const relays = sizes.map((devices, index) => ({ name: `r${index}`, devices }));
    const fleet = defineFleet({ keys, recovery, collusion, relays, channels });
    const local = await startLocalFleet(fleet, { rounds: 3 });
    onTestFinished(local.stop);
    const devices = fleet.relays.flatMap((relay) => relay.devices);
    const n = devices.length;
    const triangle = (n * (n - 1)) / 2;
    for (let round = 1; round <= 3; round++) {
      const result = await local.runRound((device) => {
        const i = devices.indexOf(device);
        return {
          energy: 9e11 + i * round,
          on: i < 2,
          mode: i ? 'cool' : 'heat',
          co2: i ? 600 : null,
          model: [i, -i, round],
        };
      });
      expect(result).toMatchObject({
        round,
        status: 'complete',
        channels: {
          energy: { count: n, sum: 9e11 * n + triangle * round },
          on: { true: 2 },
          mode: { counts: { heat: 1, cool: n - 1 } },
          co2: { count: n - 1, counts: [0, n - 1] },
          model: { sum: Float64Array.of(triangle, -triangle, round * n) },
        },
      });
    }
  },
);
