// `hushsum agent` as a process, in a fleet whose other nodes run in the test.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { silentLogger } from '../../platform/node/log.js';
import { encodeNpy } from '../../protocol/channels/npy.js';
import { feed } from '../field/node-process.js';
import { testNodes } from '../support/nodes.js';
import { dealFleet, Hushsum, scratchFolder, until } from '../support/processes.js';
import { hasRelease, importReleased } from '../support/release.js';

const RELAYS = ['a', 'b'].map((name) => ({ name, devices: 2 }));
const number = (more = {}) => ({ type: 'number', min: 0, max: 1000, step: 1, ...more });

/** Every device but a-1 reports `reading` in each round. */
async function fleetAround(input, reading) {
  const { folder, devices } = await dealFleet({ relays: RELAYS, minDevices: 3, deadline: '20s', ...input }, 30);
  const nodes = testNodes({ read: () => reading });
  for (const { name } of RELAYS) await nodes.start({ role: 'relay', name }, folder('relay', name));
  for (const name of devices.slice(1)) await nodes.start({ role: 'device', name }, folder('device', name));
  const server = await nodes.start({ role: 'server', name: 'server' }, folder('server'));
  await until('the devices', () => devices.slice(1).every((name) => nodes.get('device', name).connected));
  const agent = (...flags) => new Hushsum(['agent', folder('device', 'a-1'), ...flags]);
  function piped(text, ...flags) {
    const process = agent(...flags);
    process.child.stdin.end(text);
    return process;
  }
  return { server, agent, piped, neighbour: nodes.get('device', 'a-2') };
}

describe('standard input', () => {
  it('is merged, also into a round that is already open', async () => {
    const channels = { watts: number({ optional: true }), volts: number({ optional: true }) };
    const { server, agent } = await fleetAround({ channels }, { watts: 0, volts: 0 });
    const [device, result] = [agent(), server.openRound()];
    await device.logged(/Connected/);
    device.child.stdin.end('{"watts":7}\n{"uptime":12}\n{"watts":NaN,"volts":230}\n{"uptime":13}\n');
    expect((await result).channels).toMatchObject({ watts: { sum: 7, count: 4 }, volts: { sum: 230 } });
    expect(await device.exited).toBe(0);
  });

  it.each([
    ['finds no round', '{"v":1,"w":1}\n', /no round opened in time/],
    ['is out of range', '{"v":1001}\n', /outside 0 to 1000/],
    ['lacks a channel', '{"v":1}\n', /no value has come for "w"/],
    ['has no channel', '{"V":1}\n', /no value for any/],
    ['is not JSON', 'v=1\n', /is not JSON/],
    ['is too long', ' '.repeat(2 ** 26 + 1), /is longer than/],
  ])('exits 3 when its reading %s', async (_, text, complaint) => {
    const { piped } = await fleetAround({ channels: { v: number(), w: number() } }, null);
    const device = piped(text, '--timeout', '300ms');
    expect(await device.exited).toBe(3);
    expect(device.stderr).toMatch(complaint);
  });

  it('keeps nothing for each line while no round opens', async () => {
    const { folder } = await dealFleet();
    const device = new Hushsum(['agent', folder('device', 'a-1'), '--timeout', '3s'], {
      env: { NODE_OPTIONS: '--max-old-space-size=40' },
    });
    device.child.stdin.end('{"value":1}\n'.repeat(200_000));
    expect(await device.exited).toBe(3);
  });

  it('gives its reading to the open round after the agent was stopped across another', async () => {
    const { server, agent, neighbour } = await fleetAround({ channels: { v: number() }, deadline: '3s' }, { v: 0 });
    const device = agent();
    device.child.stdin.write('{"v":7}\n');
    await device.logged(/Connected/);
    device.child.kill('SIGSTOP');
    expect(await server.openRound()).toMatchObject({ devices: 3 });
    const [left, next] = [neighbour.roundsLeft, server.openRound()];
    await until('its relay to announce the round', () => neighbour.roundsLeft < left);
    device.child.kill('SIGCONT');
    expect(await next).toMatchObject({ devices: 4, channels: { v: { sum: 7 } } });
  });
});

describe('--once', () => {
  it('follows a counter across runs, through a run that found no round', async () => {
    const { server, agent } = await fleetAround({ channels: { e: number({ take: 'increase' }) } }, { e: 0 });
    async function wake(e) {
      const [result, code] = await Promise.all([server.openRound(), agent('--once', `{"e":${e}}`).exited]);
      return [code, result.channels.e.sum];
    }
    expect([await wake(5000), await wake(5007)]).toEqual([
      [0, 0],
      [0, 7],
    ]);
    const early = agent('--once', '{"e":5010}', '--timeout', '100ms', '--json');
    expect(await early.exited).toBe(3);
    expect(early.lines).toMatchObject([{ code: 'no-round', reason: expect.stringContaining('kept') }]);
    expect(await wake(5012)).toEqual([0, 5]);
  });

  it('says when the next round opens, and finds it open after sleeping that long', async () => {
    const { agent } = await fleetAround({ channels: { v: number() }, period: '8s', deadline: '7s' }, { v: 0 });
    async function wake(...flags) {
      const device = agent('--once', '{"v":1}', '--json', ...flags);
      await until('the receipt', () => device.lines.length > 0);
      return device.lines[0];
    }
    const first = await wake();
    const opens = sleep(first.nextRoundInMs);
    expect(first).toMatchObject({ status: 'accepted', nextRoundInMs: expect.any(Number) });
    await opens;
    expect(await wake('--timeout', '3s')).toMatchObject({ status: 'accepted', round: first.round + 1 });
  });

  it('takes a weighted vector from a .npy file', async () => {
    const channels = { model: { type: 'vector', length: 40_000, min: -8, max: 8, step: 0.25, maxWeight: 10 } };
    const { server, agent } = await fleetAround(
      { channels },
      { model: { values: new Float32Array(40_000), weight: 1 } },
    );
    const path = join(scratchFolder(), 'model.npy');
    const once = () => agent('--once', JSON.stringify({ model: { values: path, weight: 3 } }));
    const missing = once();
    expect(await missing.exited).toBe(3);
    expect(missing.stderr).toContain(path);
    const values = Float64Array.from({ length: 40_000 }, (_, index) => (index % 9) - 4);
    writeFileSync(path, encodeNpy(values));
    const [result, code] = await Promise.all([server.openRound(), once().exited]);
    expect([code, result.channels.model.mean]).toEqual([0, values.map((value) => value / 2)]);
  });

  it.skipIf(!hasRelease())(
    'works quietly with a released relay, which knows no next round',
    { timeout: 180_000 },
    async () => {
      const [dealer, relay, hub] = await Promise.all(['dealer', 'relay', 'server'].map(importReleased));
      const [anywhere, out] = [{ listen: '127.0.0.1:0', log: silentLogger }, join(scratchFolder(), 'keys')];
      const input = { collusion: 1, period: '10m', deadline: '60s', relays: RELAYS, channels: { v: number() } };
      await dealer.provision(dealer.defineFleet(input), { rounds: 100, out });
      const server = await hub.startServer(join(out, 'server'), anywhere);
      const start = (name) => relay.startRelay(join(out, 'relays', name), { ...anywhere, connect: server.address });
      const relays = [await start('a'), await start('b')];
      onTestFinished(async () => void (await Promise.all([server, ...relays].map((node) => node.stop()))));
      const device = new Hushsum([
        'agent',
        join(out, 'devices/a-1'),
        '--connect',
        relays[0].address,
        '--once',
        '{"v":1}',
        '--json',
      ]);
      expect(await device.exited).toBe(0);
      expect(device.lines).toEqual([{ status: 'accepted', round: 1, code: null, reason: null, nextRoundInMs: null }]);
      expect(device.stderr).not.toMatch(/warn|error/);
    },
  );
});

it('stops with exit code 0 on SIGTERM while its sensor is still talking', async () => {
  const { folder } = await dealFleet({}, 1);
  const relay = new Hushsum(['relay', folder('relay', 'a')]);
  const agent = new Hushsum(['agent', folder('device', 'a-1')]);
  await agent.logged(/Connected to/);
  // A relay that does not answer makes the stop last long enough for more lines to come.
  relay.child.kill('SIGSTOP');
  feed(agent, { value: 1 }, 10);
  expect(await agent.kill(), agent.stderr).toBe(0);
});
