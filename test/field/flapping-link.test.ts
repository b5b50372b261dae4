import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import type { Address } from '../../protocol/fleet/fleet.js';
import { dealFleet } from '../support/processes.js';
import { LiveFleet } from '../wire/live-fleet.js';
import { seededDraws } from './seeded-draws.js';

const LENGTH = 400_000;
const VECTOR_BYTES = 4 * LENGTH;
const BYTES_PER_MS = 1500;

/** A slow TCP link that breaks after every 250 to 450 KB it carries upward. No vector fits between two breaks. */
async function flappingProxy(target: Address, seed: string) {
  const draw = seededDraws(seed);
  const link = { address: '', carried: 0, breaks: 0 };
  const sockets: Socket[] = [];
  async function carry(child: Socket) {
    const parent = connect({ ...target, noDelay: true });
    sockets.push(child, parent);
    parent.on('error', () => child.destroy()).pipe(child);
    let left = 250_000 + draw(200_000);
    try {
      for await (const bytes of child) {
        const part = bytes.subarray(0, left);
        await sleep(part.length / BYTES_PER_MS);
        parent.write(part);
        link.carried += part.length;
        if ((left -= part.length) === 0) return void link.breaks++;
      }
    } finally {
      parent.end();
    }
  }
  const server = createServer({ noDelay: true }, (child) =>
    carry(child.on('error', () => undefined)).catch(() => undefined),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  link.address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return link;
}

test('a large upload on a slow, flapping link resumes where it broke, on both hops', async () => {
  const dealt = await dealFleet(
    {
      relays: ['a', 'b'].map((name) => ({ name, devices: 1 })),
      collusion: 0,
      channels: { model: { type: 'vector', length: LENGTH, min: 0, max: 1000, step: 1 } },
    },
    1,
  );
  const weight = (device: string, index: number) => (index * (device === 'a-1' ? 7 : 13)) % 1001;
  const fleet = new LiveFleet(dealt);
  fleet.reading = (device) => ({ model: Float32Array.from({ length: LENGTH }, (_, index) => weight(device, index)) });
  const deviceLink = await flappingProxy(dealt.fleet.relays[0].address, 'device');
  const relayLink = await flappingProxy(dealt.fleet.server.address, 'relay');
  await fleet.startAll(['a-1', 'b']);
  await fleet.startNode('b', { connect: relayLink.address });
  await fleet.startNode('a-1', { connect: deviceLink.address });

  const result = await fleet.round();
  expect(result.status, result.reason).toBe('complete');
  const { sum } = result.channels.model as { sum: Float64Array };
  expect(sum).toHaveLength(LENGTH);
  expect(sum.findIndex((total, index) => total !== weight('a-1', index) + weight('b-1', index))).toBe(-1);

  // A relay sends two vectors, its sum and its answer. A break costs the chunk in transit and one not yet acknowledged.
  for (const [{ carried, breaks }, vectors] of [
    [deviceLink, 1],
    [relayLink, 2],
  ] as const) {
    expect(breaks).toBeGreaterThanOrEqual(3 * vectors);
    expect(carried / (vectors * VECTOR_BYTES)).toSatisfy((ratio: number) => ratio > 1 && ratio < 1.6);
  }
});
