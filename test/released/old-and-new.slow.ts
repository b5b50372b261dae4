import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import * as dealer from '../../dealer/index.js';
import { silentLogger as log } from '../../platform/node/log.js';
import { startRelay } from '../../relay/index.js';
import { startServer } from '../../server/index.js';
import { startAgent } from '../../user-agent/index.js';
import { hasRelease, importReleased } from '../support/release.js';
import { dealFleet, freePort, Hushsum, scratchFolder, until } from '../support/processes.js';

const today = { ...dealer, startAgent, startRelay, startServer };
const DEVICES = ['a-1', 'a-2', 'b-1', 'b-2'];
/** Each device reads its own power of two plus the round, so a sum tells exactly who is in it. */
const readerOf = (name: string) => (round: number) => ({ value: 2 ** DEVICES.indexOf(name) + round });
const RELAYS = ['a', 'b'].map((name) => ({ name, devices: 2 }));

/** Starts every node of a dealer's output. `agents` says whose code each device runs. */
async function start(out: string, parents, agents: (name: string) => typeof parents = () => parents) {
  const server = await parents.startServer(join(out, 'server'), { log });
  const nodes = [server];
  const stop = async () => void (await Promise.all(nodes.map((node) => node.stop())));
  onTestFinished(stop);
  for (const { name } of RELAYS) nodes.push(await parents.startRelay(join(out, 'relays', name), { log }));
  for (const name of DEVICES) {
    const agent = await agents(name).startAgent(join(out, 'devices', name), { log, read: readerOf(name) });
    nodes.push(agent);
    await until(`${name} to connect`, () => agent.connected);
  }
  async function expectRounds(from: number, to: number) {
    for (let round = from; round <= to; round++) {
      expect(await server.openRound()).toMatchObject({
        round,
        status: 'complete',
        channels: { value: { sum: 15 + 4 * round } },
      });
    }
  }
  return { server, stop, expectRounds };
}

describe.skipIf(!hasRelease())('the released commit', () => {
  let released;
  beforeAll(async () => {
    released = Object.assign(
      {},
      ...(await Promise.all(['dealer', 'user-agent', 'relay', 'server'].map(importReleased))),
    );
  }, 180_000);

  it.each([true, false])("has an agent that today's relay counts (recovery: %s)", async (recovery) => {
    const { out } = await dealFleet({ relays: RELAYS, recovery });
    await (await start(out, today, () => released)).expectRounds(1, 3);
  });

  it.each([true, false])("has folders that run on through today's refill (recovery: %s)", async (recovery) => {
    const address = async () => `127.0.0.1:${await freePort()}`;
    const input = {
      collusion: 1,
      recovery,
      period: 'on-request',
      server: { address: await address() },
      relays: [
        { ...RELAYS[0], address: await address() },
        { ...RELAYS[1], address: await address() },
      ],
      channels: { value: { type: 'number', min: 0, max: 1000, step: 1 } },
    };
    const [out, next] = ['keys', 'next'].map((name) => join(scratchFolder(), name));
    const first = await released.provision(released.defineFleet(input), { rounds: 6, out });
    const old = await start(out, released);
    await old.expectRounds(1, 3);
    await old.stop();

    // Today's agents meet the released relays, as they do while an upgrade is under way.
    const mixed = await start(out, released, (name) => (name.endsWith('1') ? released : today));
    await mixed.expectRounds(4, 4);
    await mixed.stop();

    // A fleet that the release checked is still one that can be dealt.
    await today.provision(released.defineFleet(input), { rounds: 60, out: next, after: join(out, 'manifest.json') });
    const upgraded = await start(out, today, (name) => (name.endsWith('1') ? released : today));
    const nodes = [
      'server',
      ...RELAYS.map(({ name }) => `relays/${name}`),
      ...DEVICES.map((name) => `devices/${name}`),
    ];
    for (const node of nodes)
      expect(await new Hushsum(['keys', 'add', join(out, node), join(next, node)]).exited).toBe(0);
    await upgraded.expectRounds(5, 50);

    expect([...upgraded.server.results()].map(({ channels }) => channels.value.sum)).toEqual(
      Array.from({ length: 50 }, (_, index) => 19 + 4 * index),
    );
    for (const node of nodes) {
      await until(`${node} to retire the first batch`, () => !existsSync(join(out, node, 'batches', first.batch)));
      expect(readdirSync(join(out, node, 'batches'))).toHaveLength(1);
    }
  });

  it.each([true, false])(
    'has an agent that counts with noise and private attendance (recovery: %s)',
    async (recovery) => {
      // So wide a channel needs limbs, and the room for their noise a base that the release would not choose.
      const channels = {
        value: { type: 'number', min: 0, max: 20, step: 1 },
        wide: { type: 'number', min: -1e12, max: 1e12, step: 1 },
      };
      const settings = { relays: RELAYS, recovery, channels, attendance: 'private', noise: { epsilon: 1000 } };
      const { out } = await dealFleet(settings);
      const startAgent = (folder, { read, ...options }) =>
        released.startAgent(folder, { ...options, read: (round) => ({ ...read(round), wide: 9e11 }) });
      const { server } = await start(out, today, () => ({ startAgent }));
      const { status, channels: figures } = await server.openRound();
      expect(status).toBe('complete');
      expect(Math.abs(figures.value.sum - 19)).toBeLessThanOrEqual(1);
      expect(Math.abs(figures.wide.sum - 36e11)).toBeLessThan(15 * figures.wide.noise);
      expect(figures.wide.noise).toBeLessThan(2e10);
    },
  );

  it("refuses by name a folder that today's code has taken over, and leaves it as it is", async () => {
    const root = scratchFolder();
    cpSync('test/fixtures/format-1', root, { recursive: true });
    const options = { log, listen: '127.0.0.1:0', connect: `127.0.0.1:${await freePort()}` };
    for (const [role, node] of [
      ['startRelay', 'relays/b'],
      ['startServer', 'server'],
      ['startAgent', 'devices/a-1'],
    ]) {
      const folder = join(root, node);
      await (await today[role](folder, options)).stop();
      const state = () => readdirSync(join(folder, 'state')).map((name) => readFileSync(join(folder, 'state', name)));
      const before = state();
      await expect(released[role](folder, options)).rejects.toThrow(/has format version 2.*Upgrade hushsum/);
      expect(state()).toEqual(before);
    }
  });

  it('refuses by name what it would misread', async () => {
    const channels = { value: { type: 'number', min: 0, max: 9, step: 1, take: 'increase' } };
    const { folder } = await dealFleet({ relays: RELAYS, channels });
    const refusal = /node\.json has format version 2.*Upgrade hushsum/;
    await expect(released.startAgent(folder('device', 'a-1'))).rejects.toThrow(refusal);
    await expect(released.startRelay(folder('relay', 'a'))).rejects.toThrow(refusal);
    await expect(released.startServer(folder('server'))).rejects.toThrow(refusal);
  });
});
