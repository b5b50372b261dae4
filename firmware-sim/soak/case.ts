// One seed of the soak: a small fleet, its refills, and every fault.
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { Chance } from '../chance.js';
import type { Conditions, LinkConditions, NodeId, ScriptedFault } from '../conditions.js';
import type { Simulation } from '../simulation.js';
import { FleetDraws } from './fleets.js';

const LONG_VECTOR_SHARE = 0.06;
/** Enough for what a device does only after dozens of rounds. */
const MANY_ROUNDS = 120;
const MANY_ROUNDS_SHARE = 0.05;
const PARCEL_SHARE = 0.5;
const TAKEOVER_SHARE = 0.2;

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

/** The server is away for several rounds. While it catches up, rosters are forged and it may be put back from a copy. */
function drawCatchUp(chance: Chance, fleet: Fleet, rounds: number): ScriptedFault[] {
  const from = chance.whole(2, rounds >> 1);
  const back = from + chance.whole(2, rounds >> 1);
  const fault = chance.pick(['down', 'partition'] as const);
  const afterMs = chance.between(0, chance.pick([2000, fleet.deadlineMs]));
  const script: ScriptedFault[] = [
    { fault, nodes: [{ role: 'server', name: 'server' }], from, afterMs: 0, lasts: { to: back - 1 } },
    { fault: 'second-roster', from: back, to: back + 1, afterMs: chance.pick([0, 500]) },
    { fault: 'restore', from: back, afterMs, copy: chance.whole(1, back - 1) },
  ];
  return script.filter((_, index) => index === 0 || chance.happens(0.6));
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
  const [forged, padded] = [chance.whole(1, rounds - 3), chance.whole(1, rounds)];
  // Without recovery a long sleep leaves nothing but failed rounds, so it is rarer there.
  const sleepsLong = fleet.recovery || chance.happens(0.2);
  const forLong = (): { from: number; afterMs: number; lasts: { to: number } } => {
    const from = chance.whole(1, 8);
    return { from, afterMs: 0, lasts: { to: sleepsLong && chance.happens(0.4) ? rounds : from } };
  };
  return [
    { fault: 'partition', nodes: [anyone()], lasts: briefly(), ...when() },
    { fault: 'down', nodes: [relay(), anyone()], lasts: briefly(), ...when() },
    {
      fault: 'pause',
      nodes: [device(), device(), anyone()],
      lasts: { ms: chance.between(1, 3) * fleet.periodMs! },
      ...when(),
    },
    {
      fault: 'clock-step',
      byMs: chance.pick([-1, 1]) * chance.pick([2000, 90_000, 3_600_000, 400 * 86_400_000]),
      ...when(),
    },
    { fault: 'meter-reset', nodes: [device(), device()], lasts: briefly(), ...when() },
    { fault: 'meter-zero', nodes: [device(), device()], lasts: briefly(), ...when() },
    { fault: 'broken-firmware', nodes: [device()], ...forLong() },
    { fault: 'no-reading', nodes: [device()], ...forLong() },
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
    { fault: 'padded-roster', from: padded, to: padded, afterMs: 0 },
    ...(fleet.align ? drawCatchUp(chance, fleet, rounds) : []),
    { fault: 'absurd-round', ...absurd, to: absurd.from + 1 },
  ];
}

/** A small fleet with every fault on. The seed decides the fleet too. */
export function soakCase(seed: number): Simulation {
  const chance = new Chance(seed, 'soak');
  const long = chance.happens(LONG_VECTOR_SHARE);
  const parcels = chance.happens(PARCEL_SHARE);
  const draws = new FleetDraws(chance, { long, moves: parcels ? new Chance(seed, 'addresses') : chance });
  const fleet = draws.fleet();
  const rounds = long ? 6 : chance.happens(MANY_ROUNDS_SHARE) ? MANY_ROUNDS : chance.whole(20, 45);
  const batchRounds = long ? 3 : chance.whole(parcels ? 10 : 4, 30);
  const refills = Array.from({ length: Math.ceil(rounds / batchRounds) }, () => ({
    fleet: draws.revise(),
    takeover: batchRounds > 8 && chance.happens(TAKEOVER_SHARE),
  }));
  const conditions: Conditions = {
    links: { device: drawLink(chance, long), relay: drawLink(chance, long) },
    dropout: chance.between(0, fleet.recovery ? 0.15 : 0.02),
    crash: chance.between(0.02, 0.3),
    aim: 0.7,
    kills: 0.4,
    downtimeMs: [10, chance.pick([200, 3000, 10_000])],
    syncMs: chance.pick([2, 20, 200]),
    drift: chance.pick([0, 1e-4, 0.02]),
    pushing: 0.4,
    batchRounds,
    refills,
    parcels,
    dealerCrash: 0.5,
    script: drawScript(chance, fleet, rounds),
  };
  return { fleet, rounds, seed, conditions };
}
