// The fleet behind `demo --serve`.
import { systemClock } from '../platform/node/driver.js';
import { readingOf } from '../protocol/channels/index.js';
import { defineFleet } from '../protocol/fleet/fleet-file.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import { invariant } from '../scheme/error.js';
import type { Server } from '../server/server.js';
import { Chance } from './chance.js';
import { CALM, PROFILES, type Conditions, type NodeId, type Outage } from './conditions.js';
import { Director } from './director.js';
import { LoopbackFleet } from './loopback/fleet.js';
import { Sensors } from './sensors.js';

export interface DemoFleet {
  fleet: Fleet;
  server: Server;
  /** Resolves when the keys run out. Rejects when the signal aborts, or a node fails. */
  run(): Promise<void>;
  stop(): Promise<void>;
}

/** Twelve hours of rounds. */
export const LIVE_ROUNDS = 17_280;
/** The sensors' day passes in four minutes, so that a chart has something to show. */
const SENSOR_MS_PER_ROUND = 15 * 60_000;
const SENSOR_START_MS = 4 * 3_600_000;
/** In rounds from the start: the server's uplink is cut first, and then a relay goes down. */
const FIRST_CUT = 10;
const CUT_ROUNDS = 6;
const RELAY_DOWN_AFTER = 14;

function neighbourhood(recovery: boolean): Fleet {
  return defineFleet({
    name: 'demo',
    collusion: 2,
    recovery,
    align: true,
    period: '2500ms',
    deadline: '1400ms',
    grace: '600ms',
    relays: Object.entries({ north: 7, east: 6, south: 6, west: 5 }).map(([name, devices]) => ({ name, devices })),
    channels: {
      energy: { type: 'number', min: 0, max: 1.5, step: 0.001, take: 'sum', unit: 'kWh' },
      power: { type: 'number', min: 0, max: 6000, step: 1, unit: 'W' },
      temperature: { type: 'number', min: -10, max: 40, step: 0.1, variance: true, unit: '°C' },
      occupied: { type: 'boolean' },
      heating: { type: 'category', categories: ['off', 'eco', 'comfort', 'boost'] },
      co2: { type: 'histogram', edges: [400, 500, 600, 700, 800, 1000, 1200, 2000], unit: 'ppm' },
    },
  });
}

/** A small neighbourhood on lossy Wi-Fi, over real MQTT and TLS. Homes drop out, and now and then a relay or the uplink does. */
export async function startDemoFleet(recovery: boolean, seed: number, signal: AbortSignal): Promise<DemoFleet> {
  const fleet = neighbourhood(recovery);
  const conditions: Conditions = {
    ...CALM,
    links: { device: { ...PROFILES.wifi, loss: 0.05 }, relay: PROFILES.wifi },
    // Without recovery one sleeper fails the round, and a dashboard of nothing but failures shows little.
    dropout: recovery ? 0.03 : 0.008,
  };
  const sensors = new Sensors(fleet.channels, seed);
  const loopback = new LoopbackFleet(fleet, {
    rounds: LIVE_ROUNDS,
    network: { seed, links: conditions.links },
    signal,
    read: (device, round) =>
      readingOf(fleet.channels, sensors.sample(device, SENSOR_START_MS + round * SENSOR_MS_PER_ROUND)),
  });
  await loopback.start();

  const server = loopback.server.running;
  invariant(server, 'a fleet that has started has a server');
  const director = new Director(fleet, conditions, loopback.members, systemClock, seed);
  const chance = new Chance(seed, 'outages');
  const periodMs = fleet.periodMs ?? 0;
  let [line, cutAt] = [0, FIRST_CUT];
  // Aligned rounds open whether or not results come, so the faults keep the same time.
  const beat = setInterval(() => {
    loopback.impaired = line > 0;
    director.roundOpens(++line);
    const outage = (fault: Outage, node: NodeId, rounds: number): void =>
      director.play({ fault, nodes: [node], from: line, afterMs: 0, lasts: { ms: rounds * periodMs } });
    if (line === cutAt) outage('partition', loopback.server, CUT_ROUNDS);
    if (line !== cutAt + RELAY_DOWN_AFTER) return;
    outage('down', { role: 'relay', name: chance.pick(fleet.relays).name }, chance.whole(2, 4));
    cutAt = line + chance.whole(20, 40);
  }, periodMs);
  return {
    fleet,
    server,
    run: async () => void (await loopback.nodes.until(() => server.status().phase === 'out-of-keys', Infinity)),
    stop() {
      clearInterval(beat);
      director.stop();
      return loopback.stop();
    },
  };
}
