import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { feed, runNode } from '../field/node-process.js';
import { dealFleet, Hushsum } from '../support/processes.js';
import { HOSTS, lossyNetwork, requireNamespaces } from './lossy-network.js';

const RELAYS = ['a', 'b', 'c'];
const DEVICES_PER_RELAY = 4;
const MAX_ROUNDS = 60;
/** No round opens after this long. The last one may then take its deadline, its grace and its unmasking. */
const RUN_MS = 70_000;
/** Long enough that every report, sum and answer takes two IP packets. */
const LENGTH = 400;

/** Runs beside the server, whose HTTP is on its namespace's loopback. */
const REQUEST_ROUNDS = `
  for (let round = 0; round < ${MAX_ROUNDS} && performance.now() < ${RUN_MS}; round++) {
    const response = await fetch('http://127.0.0.1:8080/api/rounds', { method: 'POST' });
    if (!response.ok) throw new Error(await response.text());
    await response.text();
  }`;

beforeAll(requireNamespaces);

test.each([10, 20])(
  'with %i percent of IP packets lost on both hops, rounds finish and every sum is exact',
  async (percent) => {
    const network = lossyNetwork(percent);
    const { folder, devices } = await dealFleet(
      {
        server: { address: `${HOSTS.server}:8883` },
        relays: RELAYS.map((name, index) => ({
          name,
          devices: DEVICES_PER_RELAY,
          address: `${HOSTS.relays}:${8884 + index}`,
        })),
        channels: {
          value: { type: 'number', min: 0, max: 2 ** 12, step: 1 },
          shape: { type: 'vector', length: LENGTH, min: 0, max: 1000, step: 1 },
        },
      },
      MAX_ROUNDS,
    );
    // With a power of two each, a sum also says which devices are in it.
    const readings = devices.map((name, place) => ({
      name,
      value: 2 ** place,
      shape: Array.from({ length: LENGTH }, (_, index) => (index * (place + 3)) % 1001),
    }));

    // The loss is on from the start, so it hits the TCP, TLS and MQTT handshakes too.
    const server = new Hushsum(['server', folder('server'), '--json', '--http', '127.0.0.1:8080'], {
      wrap: network.at('server'),
    });
    const relays = RELAYS.map((name) => runNode('relay', folder('relay', name), { wrap: network.at('relays') }));
    await Promise.all([server.logged(/Dashboard at/), ...relays.map((relay) => relay.logged(/Listening on/))]);
    const agents = readings.map(({ name, ...reading }) => {
      const agent = runNode('device', folder('device', name), { wrap: network.at('devices') });
      feed(agent, reading, 200);
      return agent;
    });
    const [program, ...words] = network.at('server');
    await promisify(execFile)(program, [...words, process.execPath, '--input-type=module', '-e', REQUEST_ROUNDS], {
      timeout: RUN_MS + 60_000,
    });
    const counters = network.counters();
    const nodes = [server, ...relays, ...agents];
    await Promise.all(nodes.map(async (node) => expect(await node.kill(), node.stderr).toBe(0)));

    const results = server.lines;
    const finished = results.filter(({ status }) => status !== 'failed');
    const counted = finished.reduce((sum, result) => sum + result.devices, 0);
    const asked = finished.length * devices.length;
    const durations = results.map(({ durationMs }) => durationMs).sort((a, b) => a - b);
    const report = [
      `${percent}% loss: ${finished.length} of ${results.length} rounds finished, counting ${counted} of ${asked} devices.`,
      `A round took ${durations[durations.length >> 1]} ms at the median and ${durations.at(-1)} ms at most.`,
      ...counters.map(({ way, arrived, dropped }) => `${way}: ${dropped} of ${arrived} packets dropped`),
      ...results.flatMap(({ round, reason }) => (reason ? [`Round ${round} failed: ${reason}`] : [])),
    ];
    console.log(report.join('\n  '));

    for (const { round, absent, channels } of finished) {
      const present = readings.filter(({ name }) => !absent.includes(name));
      const total = (of) => present.reduce((sum, reading) => sum + of(reading), 0);
      expect(channels.value.sum, `round ${round}`).toBe(total(({ value }) => value));
      expect(channels.shape.sum, `round ${round}`).toEqual(
        readings[0].shape.map((_, index) => total(({ shape }) => shape[index])),
      );
    }
    const loss = percent / 100;
    for (const { way, arrived, dropped, merged } of counters) {
      expect(merged, way).toBe(0);
      expect(dropped, way).toBeGreaterThan(0);
      expect(Math.abs(dropped - loss * arrived), way).toBeLessThan(5 * Math.sqrt(arrived * loss * (1 - loss)));
    }
    expect(finished.length).toBeGreaterThanOrEqual(Math.max(3, 0.8 * results.length));
    expect(counted).toBeGreaterThanOrEqual(0.8 * asked);
  },
);
