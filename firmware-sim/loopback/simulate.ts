// `simulate --network real`: the simulation's faults and checkers around a loopback fleet.
import { readText } from '../../platform/storage/disk.js';
import { systemClock } from '../../platform/node/driver.js';
import { readingOf } from '../../protocol/channels/index.js';
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import { decodeManifest } from '../../protocol/batch/manifest.js';
import { batchFiles } from '../../protocol/batch/node-keys.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { grouped } from '../../protocol/text/wording.js';
import { HushsumError } from '../../scheme/error.js';
import { Watch } from '../checkers/watch.js';
import { CALM, type Conditions, type NodeId, type ScriptedFault } from '../conditions.js';
import { Director } from '../director.js';
import { Front } from '../front.js';
import { keyCost } from '../key-cost.js';
import { Sensors } from '../sensors.js';
import { patienceMs, withPeriod, type Outcome, type Simulation } from '../simulation.js';
import { Tally } from '../tally.js';
import { LoopbackFleet } from './fleet.js';

/** One process holds both ends of every link, and its proxy. */
const MAX_REAL_DEVICES = 1000;
const MAX_REAL_KEY_BYTES = 2 ** 30;
const SERVER: NodeId = { role: 'server', name: 'server' };

/** A deadline leaves room for three retransmissions in a row, the links' own delay, and the fleet's traffic. */
const LEAST_DEADLINE_MS = 1500;
const DELAYS_PER_DEADLINE = 10;
const MS_PER_DEVICE = 5;
const BYTES_PER_MS = 2000;
/** A server that crashes after it opened a round may have to leave that round's keys unused. */
const SPARE_ROUNDS = 4;

export interface RealPlan extends Simulation {
  /** How many times shorter than given the crashes' and the script's durations are. */
  speedUp: number;
}

function refuseVirtualOnly(conditions: Conditions): void {
  const settings = {
    aim: 'aim',
    kills: 'kills',
    syncMs: 'sync',
    drift: 'drift',
    pushing: 'pushing',
    parcels: 'parcels',
    flashBytes: 'flashBytes',
    batchRounds: 'batchRounds',
  };
  const given = Object.entries(settings).filter(
    ([key]) => conditions[key as keyof Conditions] !== CALM[key as keyof Conditions],
  );
  const faults = conditions.script
    .map(({ fault }) => fault)
    .filter((fault) => !['down', 'partition', 'sleep'].includes(fault));
  const names = [...new Set([...given.map(([, name]) => name), ...faults])];
  if (names.length === 0) return;
  throw new HushsumError(
    `The scenario uses what only virtual time can do: ${names.join(', ')}. Remove that, or leave out --network real.`,
    'bad-argument',
  );
}

/** The same simulation with timing that a person can wait for. Link delays stay as they are. */
export function planRealRun(simulation: Simulation): RealPlan {
  const { conditions, rounds } = simulation;
  const given = withPeriod(simulation.fleet);
  const devices = deviceCount(given);
  const { bytesPerRound, symbols } = keyCost(given);
  refuseVirtualOnly(conditions);
  if (devices > MAX_REAL_DEVICES || (rounds + SPARE_ROUNDS) * bytesPerRound > MAX_REAL_KEY_BYTES) {
    throw new HushsumError(
      `--network real runs at most ${grouped(MAX_REAL_DEVICES)} devices, with ${MAX_REAL_KEY_BYTES / 2 ** 30} GiB of keys for all rounds. Use fewer devices or rounds, or virtual time.`,
      'too-large',
    );
  }
  const linkMs = Object.values(conditions.links).map(
    (link) => DELAYS_PER_DEADLINE * (link.delayMs + link.jitterMs) + (2 * 32_000 * symbols) / link.bitsPerSecond,
  );
  const neededMs = LEAST_DEADLINE_MS + Math.max(...linkMs) + devices * (MS_PER_DEVICE + (4 * symbols) / BYTES_PER_MS);
  const deadlineMs = Math.min(given.deadlineMs, 500 * Math.round(neededMs / 500));
  const graceMs = Math.min(given.graceMs, deadlineMs);
  const fleet: Fleet = { ...given, deadlineMs, graceMs, periodMs: Math.min(given.periodMs!, deadlineMs) };

  const speedUp = given.deadlineMs / deadlineMs;
  const script = conditions.script.map((event): ScriptedFault => {
    const lasts = 'lasts' in event && 'ms' in event.lasts && { lasts: { ms: event.lasts.ms / speedUp } };
    return { ...event, ...lasts, afterMs: event.afterMs / speedUp };
  });
  const downtimeMs: [number, number] = [conditions.downtimeMs[0] / speedUp, conditions.downtimeMs[1] / speedUp];
  return { ...simulation, fleet, conditions: { ...conditions, script, downtimeMs }, speedUp };
}

/** Runs the real shells over TLS and MQTT. The seed fixes who sleeps and who crashes, but not how the races end. */
export async function simulateReal(plan: RealPlan): Promise<Outcome> {
  const { fleet, rounds, seed, conditions, signal } = plan;
  const watch = new Watch(systemClock, Infinity);
  const sensors = new Sensors(fleet.channels, seed);
  const tally = new Tally(systemClock);
  const front = new Front();

  function take(result: RoundResult): void {
    watch.published(result);
    if (tally.rounds === rounds) return;
    watch.forgetOldRounds(result.round);
    tally.add(result, result.expected - (watch.round(result.round)?.sleepers ?? 0));
    plan.onResult?.(result);
    if (!fleet.align) director.roundEnded(tally.rounds);
  }

  const loopback: LoopbackFleet = new LoopbackFleet(fleet, {
    rounds: rounds + SPARE_ROUNDS,
    network: { seed, links: conditions.links },
    signal,
    onDealt: () => showKeys(loopback, watch),
    read(device, round) {
      const values = sensors.sample(device, Date.now());
      watch.took(device, round, values);
      plan.onReading?.(device, round, values);
      return readingOf(fleet.channels, values);
    },
    onSend(from, bytes, to) {
      const message = watch.sent(from, bytes, to);
      tally.sent(from, bytes.length, message, to);
      // A beat tells of a round beforehand, so an aligned one has opened only when a relay announces it.
      if (message?.type !== 'open' || (from.role === 'server') === fleet.align) return;
      const [now, periodMs] = [systemClock.now(), fleet.periodMs ?? Infinity];
      if (!front.opens(message.round, 'server', now, periodMs)) return;
      loopback.impaired = true;
      tally.slots.opened(message.round, now, periodMs);
      if (fleet.align) director.roundEnded(front.count - 1);
      const evidence = watch.round(message.round);
      if (evidence && tally.rounds < rounds)
        evidence.asleep = director.roundOpens(fleet.align ? front.count : tally.rounds + 1);
    },
    onServer(server) {
      watch.serverStarted((after) => server.results({ after })).forEach(take);
      server.onResult(take);
    },
  });
  const director = new Director(fleet, conditions, loopback.members, systemClock, seed);

  try {
    await loopback.start();
    for (let seen = -1; seen < tally.rounds && tally.rounds < rounds;) {
      seen = tally.rounds;
      await loopback.nodes.until(() => tally.rounds > seen, patienceMs(fleet, conditions));
    }
    await loopback.server.retire();
    watch.atRest([], loopback.diskOf(SERVER));
  } finally {
    director.stop();
    await loopback.stop();
  }
  const { wrong, violations, findings } = watch;
  const summary = tally.summarise({
    wrong,
    violations,
    stalled: tally.rounds < rounds,
    lostPackets: loopback.lostPackets,
    crashes: director.crashes,
    seed,
    network: 'real',
    recovery: fleet.recovery,
    needs: null,
    upkeep: null,
    amounts: {},
  });
  return { summary, findings, timeline: tally.slots.timeline };
}

function showKeys(loopback: LoopbackFleet, watch: Watch): void {
  const disk = loopback.diskOf(SERVER);
  const path = batchFiles(disk.list('batches')[0]!).manifest;
  const dealt = decodeManifest(readText(disk, path), path);
  watch.dealt(dealt);
  for (const { name } of dealt.manifest.fleet.relays) {
    const relay: NodeId = { role: 'relay', name };
    watch.installed(relay, dealt.batch, loopback.diskOf(relay));
  }
}
