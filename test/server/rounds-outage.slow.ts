// Outages of an aligned fleet whose server and relays are real processes. The devices run in the test's own.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFailed, onTestFinished } from 'vitest';
import { Chance } from '../../firmware-sim/chance.js';
import { ImpairingProxy } from '../../firmware-sim/loopback/proxy.js';
import { testNodes } from '../support/nodes.js';
import { dealFleet, Hushsum, until } from '../support/processes.js';
import { EVERYONE } from '../support/table-fleet.js';

const PERIOD_MS = 300;
const RELAYS = ['a', 'b', 'c'];

async function startFleet(grace = '1s') {
  const channels = { value: { type: 'number', min: 0, max: 10_000, step: 1 } } as const;
  const dealt = await dealFleet(
    { period: `${PERIOD_MS}ms`, deadline: `${PERIOD_MS}ms`, grace, align: true, channels },
    400,
  );
  const cut = new Set<string>();
  const proxies = new Map<string, ImpairingProxy>();
  const relays = new Map<string, Hushsum>();
  for (const name of RELAYS) {
    const target = () => (cut.has(name) ? null : dealt.fleet.server.address.port);
    const proxy = new ImpairingProxy({ chance: new Chance(1, name), conditions: () => null, target, lost: () => {} });
    proxies.set(name, proxy);
    onTestFinished(() => proxy.close());
    relays.set(name, new Hushsum(['relay', dealt.folder('relay', name), '--connect', await proxy.listen()]));
  }
  const nodes = testNodes({ read: (device, round) => ({ value: EVERYONE[device] + round }), throwaway: true });
  await Promise.all([...relays.values()].map((relay) => relay.logged(/Listening/)));
  const agents = await Promise.all(
    dealt.devices.map((name) => nodes.start({ role: 'device', name }, dealt.folder('device', name))),
  );
  await until('the devices to connect', () => agents.every(({ connected }) => connected));
  const servers: Hushsum[] = [];
  onTestFailed(() => console.error([...servers, ...relays.values()].map(({ stderr }) => stderr).join('\n')));
  const fleet = {
    relays,
    startServer: () => servers.push(new Hushsum(['server', dealt.folder('server'), '--json'])),
    killServer: () => servers.at(-1)!.kill('SIGKILL'),
    cut: (names) => names.forEach((name) => (cut.add(name), proxies.get(name)!.sever())),
    mend: () => cut.clear(),
    /** What the server has stored, since it may be killed between storing a result and printing it. */
    async resultsBetween(from: number, to: number) {
      await until('the results', () => servers.at(-1)!.lines.some(({ time }) => Date.parse(time) > to), 60_000);
      const reader = new Hushsum(['results', dealt.folder('server'), '--json']);
      await reader.exited;
      return reader.lines.filter(({ time }) => from <= Date.parse(time) && Date.parse(time) <= to);
    },
  };
  fleet.startServer();
  await until('a complete round', () => servers[0].lines.some(({ status }) => status === 'complete'));
  return fleet;
}

function expectExact(results) {
  for (const { round, absent, channels } of results) {
    const present = Object.entries(EVERYONE).filter(([device]) => !absent.includes(device));
    expect(channels.value?.sum, `round ${round}`).toBe(present.reduce((sum, [, bit]) => sum + bit + round, 0));
  }
}

const slotsBetween = (from, to) => Math.floor(to / PERIOD_MS) - Math.ceil(from / PERIOD_MS) + 1;

describe('every slot gets its exact sum', { timeout: 120_000 }, () => {
  it.each([
    ['the server is killed', []],
    ['the server is killed', ['c']],
    ['every uplink is cut', []],
    ['every uplink is cut', ['c']],
  ])('when %s for 60 rounds, with %j dead throughout', async (fault, dead) => {
    const fleet = await startFleet();
    for (const name of dead) await fleet.relays.get(name)!.kill('SIGKILL');
    const from = Date.now();
    await sleep(3 * PERIOD_MS);
    if (fault === 'the server is killed') await fleet.killServer();
    else fleet.cut(RELAYS);
    await sleep(60 * PERIOD_MS);
    if (fault === 'the server is killed') fleet.startServer();
    else fleet.mend();
    const to = Date.now() + 5 * PERIOD_MS;

    const results = await fleet.resultsBetween(from, to);
    const summed = results.filter(({ status }) => status !== 'failed');
    expect(results).toHaveLength(slotsBetween(from, to));
    const reasons = results.flatMap(({ round, reason }) => (reason ? `round ${round}: ${reason}` : [])).join('\n');
    expect(results.length - summed.length, reasons).toBeLessThanOrEqual(fault === 'the server is killed' ? 2 : 0);
    expect(results.filter(({ time }) => Date.parse(time) % PERIOD_MS !== 0)).toEqual([]);
    expect(summed.at(30)).toMatchObject({ absentRelays: dead });
    expectExact(summed);
  });

  it('with all relays when one uplink is cut for less than grace, and without it when for longer', async () => {
    const fleet = await startFleet('3s');
    const cutFor = async (ms) => {
      const from = Date.now();
      fleet.cut(['c']);
      await sleep(ms);
      fleet.mend();
      const results = await fleet.resultsBetween(from, Date.now());
      expectExact(results);
      return results.map(({ absentRelays }) => absentRelays.join());
    };
    expect(new Set(await cutFor(2500))).toEqual(new Set(['']));
    // For its first seconds a server waits longer, as relays may still be reconnecting.
    await sleep(8000);
    const longer = await cutFor(6000);
    expect([longer[0], longer.at(-1)]).toEqual(['c', '']);
  });
});
