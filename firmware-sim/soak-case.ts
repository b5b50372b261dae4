import { defineFleet, type FleetInput } from '../protocol/fleet/fleet-file.js';
import { CHUNK_SYMBOLS } from '../protocol/wire/chunks.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import { Chance } from './chance.js';
import type { Conditions, LinkConditions, NodeId, ScriptedFault } from './conditions.js';
import type { Simulation } from './simulation.js';

const CHANNELS: FleetInput['channels'] = {
  power: { type: 'number', min: 0, max: 6000, step: 0.1, variance: true, clip: true },
  energy: { type: 'number', min: 0, max: '1e15', step: 0.001, source: 'meter.total' },
  temperature: { type: 'number', min: -40, max: 85, step: 0.01, optional: true },
  occupied: { type: 'boolean' },
  mode: { type: 'category', categories: ['off', 'eco', 'comfort'], optional: true },
  co2: { type: 'histogram', edges: [400, 600, 800, 2000], clip: true },
  model: { type: 'vector', length: 5, min: -1, max: 1, step: 0.001, weighted: true, maxWeight: 100 },
};
const LONG_VECTOR: FleetInput['channels'] = {
  weights: { type: 'vector', length: 2 * CHUNK_SYMBOLS + 7, min: -1, max: 1, step: 0.001 },
};
const LONG_VECTOR_SHARE = 0.06;

function drawFleet(chance: Chance, long: boolean): Fleet {
  const sizes = Array.from({ length: chance.whole(2, long ? 3 : 5) }, () => chance.whole(1, long ? 2 : 5));
  const devices = sizes.reduce((sum, size) => sum + size);
  const recovery = chance.happens(0.75);
  const collusion = chance.whole(0, Math.min(2, devices - Math.max(...sizes) - 1));
  const some = Object.entries(CHANNELS).filter((_, index) => index === 0 || chance.happens(0.4));
  return defineFleet({
    collusion,
    recovery,
    ...(recovery && chance.happens(0.5) && { minDevices: collusion + 2 }),
    // With a short period, one round's stragglers meet the next round.
    ...(chance.happens(0.4) && { period: '6s', deadline: '4s', grace: '1s' }),
    relays: sizes.map((size, index) => ({ name: `r${index + 1}`, devices: size })),
    channels: long ? LONG_VECTOR : Object.fromEntries(some),
  });
}

function drawLink(chance: Chance, long: boolean): LinkConditions {
  return {
    loss: chance.between(0, 0.3),
    burstLoss: chance.between(0, 0.08),
    burstMs: chance.between(200, 4000),
    delayMs: chance.between(1, 100),
    jitterMs: chance.pick([5, 100, 300, 1500]),
    duplicate: chance.between(0.01, 0.2),
    bitsPerSecond: chance.pick(long ? [2e6, 20e6, Infinity] : [20e3, 1e6, Infinity]),
  };
}

function drawScript(chance: Chance, fleet: Fleet, rounds: number): ScriptedFault[] {
  const device = (): NodeId => ({ role: 'device', name: chance.pick(chance.pick(fleet.relays).devices) });
  const relay = (): NodeId => ({ role: 'relay', name: chance.pick(fleet.relays).name });
  const anyone = (): NodeId => chance.pick([device(), relay(), relay(), { role: 'server', name: 'server' }]);
  const when = (): { from: number; afterMs: number } => ({
    from: chance.whole(1, rounds),
    afterMs: chance.between(0, chance.pick([1000, fleet.deadlineMs + fleet.graceMs])),
  });
  const briefly = (): { ms: number } => ({ ms: chance.between(100, 2 * fleet.periodMs!) });
  const [asleep, restored, absurd] = [chance.whole(1, 4), chance.whole(2, rounds), when()];
  const forged = chance.whole(1, rounds - 3);
  // Without recovery a long sleep leaves nothing but failed rounds, so it is rarer there.
  const sleepsLong = fleet.recovery || chance.happens(0.2);
  return [
    { fault: 'partition', nodes: [anyone()], lasts: briefly(), ...when() },
    { fault: 'down', nodes: [relay(), anyone()], lasts: briefly(), ...when() },
    { fault: 'full-disk', nodes: [anyone()], lasts: briefly(), ...when() },
    {
      fault: 'sleep',
      nodes: [device()],
      from: asleep,
      afterMs: 0,
      lasts: { to: asleep + (sleepsLong ? rounds >> 1 : 0) },
    },
    {
      fault: 'restore',
      ...when(),
      from: restored,
      copy: chance.whole(Math.max(1, restored - chance.pick([1, 20])), restored - 1),
    },
    { fault: 'second-roster', from: forged, to: forged + 5, afterMs: chance.pick([0, 100, 500]) },
    { fault: 'absurd-round', ...absurd, to: absurd.from + 1 },
  ];
}

/** A small fleet with every fault on. The seed decides the fleet too. */
export function soakCase(seed: number): Simulation {
  const chance = new Chance(seed, 'soak');
  const long = chance.happens(LONG_VECTOR_SHARE);
  const fleet = drawFleet(chance, long);
  const rounds = long ? 6 : chance.whole(20, 45);
  const conditions: Conditions = {
    links: { device: drawLink(chance, long), relay: drawLink(chance, long) },
    dropout: chance.between(0, fleet.recovery ? 0.15 : 0.02),
    crash: chance.between(0.02, 0.3),
    aim: 0.7,
    kills: 0.4,
    downtimeMs: [10, chance.pick([200, 3000, 10_000])],
    syncMs: chance.pick([2, 20, 200]),
    batchRounds: long ? 3 : chance.whole(4, 30),
    script: drawScript(chance, fleet, rounds),
  };
  return { fleet, rounds, seed, conditions };
}
