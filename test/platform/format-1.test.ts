import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { silentLogger as log } from '../../platform/node/log.js';
import { startRelay } from '../../relay/index.js';
import { startServer } from '../../server/index.js';
import { startAgent } from '../../user-agent/index.js';
import { scratchFolder, until } from '../support/processes.js';

// The fixture's keys are public and protect nothing. Its fleet ran 18 rounds, in which device i of each relay read
// {temp: round + 0.5, model: [round, i]}, and stopped in round 19 with only b-2 still to report. b-3 is revoked.
it('opens everything that format 1 stored, finishes the open round and goes on', async () => {
  const root = scratchFolder();
  cpSync('test/fixtures/format-1', root, { recursive: true });
  const started = <Node extends { stop(): Promise<void> }>(node: Node) => (onTestFinished(() => node.stop()), node);
  const listen = '127.0.0.1:0';
  const server = started(await startServer(join(root, 'server'), { listen, log }));
  const asked: string[] = [];
  for (const name of ['a', 'b']) {
    const relay = started(await startRelay(join(root, 'relays', name), { listen, log, connect: server.address! }));
    for (const i of name === 'a' ? [1, 2] : [1, 2, 3]) {
      const read = (round: number) => (asked.push(`${name}-${i} ${round}`), { temp: round + 0.5, model: [round, i] });
      started(await startAgent(join(root, 'devices', `${name}-${i}`), { log, connect: relay.address, read }));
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
