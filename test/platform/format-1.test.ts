import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { testNodes } from '../support/nodes.js';
import { scratchFolder, until } from '../support/processes.js';

// The fixture's keys are public and protect nothing. Its fleet ran 18 rounds, in which device i of each relay read
// {temp: round + 0.5, model: [round, i]}, and stopped in round 19 with only b-2 still to report. b-3 is revoked.
it('opens everything that format 1 stored, finishes the open round and goes on', async () => {
  const root = scratchFolder();
  cpSync('test/fixtures/format-1', root, { recursive: true });
  const asked: string[] = [];
  const nodes = testNodes({
    read(device, round) {
      asked.push(`${device} ${round}`);
      return { temp: round + 0.5, model: [round, Number(device.at(-1))] };
    },
  });
  const listen = '127.0.0.1:0';
  const server = await nodes.start({ role: 'server', name: 'server' }, join(root, 'server'), { listen });
  for (const [name, devices] of Object.entries({ a: ['a-1', 'a-2'], b: ['b-1', 'b-2', 'b-3'] })) {
    const addresses = { listen, connect: server.address! };
    const relay = await nodes.start({ role: 'relay', name }, join(root, 'relays', name), addresses);
    for (const name of devices) {
      await nodes.start({ role: 'device', name }, join(root, 'devices', name), { connect: relay.address });
    }
  }
  await until('round 19', () => [...server.results({ after: 18 })].length > 0);
  expect(asked).toEqual(['b-2 19']);
  await server.openRound();

  expect([...server.results()]).toMatchObject(
    Array.from({ length: 20 }, (_, index) => ({
      round: index + 1,
      absent: ['b-3'],
      channels: { temp: { sum: 4 * index + 6 }, model: { sum: Float64Array.of(4 * index + 4, 6) } },
    })),
  );
});
