// Everything that `hushsum plan` says about a feasible fleet, as data.
import { MAX_ROUND } from '../../protocol/batch/manifest.js';
import type { Take } from '../../protocol/channels/channel.js';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import { DAY_MS } from '../../protocol/text/duration.js';
import { chunkCount } from '../../protocol/wire/chunks.js';
import { clusterSizes, type Fleet } from '../../protocol/fleet/fleet.js';
import { describeSums, type SumDescription } from '../../protocol/channels/layout.js';
import { MAX_OVERHEAD_BYTES } from '../../protocol/wire/messages.js';
import type { Certificate, DesignName } from '../../scheme/designs/design.js';
import {
  baselineSourceKeyRate,
  dimensions,
  hasEqualClusters,
  maxCollusion,
  optimalSourceKeyRate,
  type Shape,
} from '../../scheme/designs/rates.js';
import { planBatch } from '../deal/batch-plan.js';
import { counterWarning, historyWarning, noiseWarning } from './cautions.js';
import { batchNeeds, impracticalities, type BatchNeeds, type KeyBytes } from './needs.js';
import { keyBytes as dealtBytes } from '../deal/holders.js';

export interface PlanShape {
  relays: number;
  devices: number;
  largestCluster: number;
  equalClusters: boolean;
  collusion: number;
  /** Null when no collusion at all is feasible. */
  maxCollusion: number | null;
  recovery: boolean;
}

/** Bytes of key files. A day and a year are null when rounds open only on request. */
export interface Storage {
  round: number;
  day: number | null;
  year: number | null;
}

export interface ChannelPlan {
  name: string;
  type: ChannelSpec['type'];
  unit: string | null;
  take: Take;
  holdMs: number | null;
  warning?: string;
  noiseWarning?: string;
}

/** What `plan --json` prints for a feasible fleet. */
export interface FleetPlan extends PlanShape {
  feasible: true;
  design: DesignName;
  sourceKeyRate: number;
  /** The paper's R*. It is a lower bound only when `optimumApplies`: equal clusters, and relays without keys. */
  optimalSourceKeyRate: number;
  optimumApplies: boolean;
  baselineSourceKeyRate: number;
  /** Symbols per input symbol: the paper's R_X, R_Y, R_Z and R_ZΣ. Recovery adds a relay's answer and its own pad. */
  rates: { report: number; relayToServer: number; pad: number; sourceKey: number };
  prime: number;
  extensionDegree: number;
  certificate: Certificate;
  threshold: number;
  minDevices: number;
  periodMs: number | null;
  sums: SumDescription[];
  report: { symbols: number; chunks: number; maxBytes: number };
  storage: { device: Storage; relay: Storage };
  /** About the key design. */
  warnings: string[];
  batch: BatchNeeds;
  /** Why ordinary machines could not run that batch. Empty if they could. */
  impractical: string[];
  channels: ChannelPlan[];
  attendance: Fleet['attendance'];
  noise: Fleet['noise'];
  /** What many rounds reveal together. */
  historyWarning: string | null;
}

const YEAR_MS = 365 * DAY_MS;
const SYMBOL_BYTES = 4;
const USUAL_BATCH = { ms: 30 * DAY_MS, roundsOnRequest: 1000 };

export function planShape(shape: Shape, recovery: boolean): PlanShape {
  const { U, V, T, n } = dimensions(shape);
  return {
    relays: U,
    devices: n,
    largestCluster: V,
    equalClusters: hasEqualClusters(shape),
    collusion: T,
    maxCollusion: U < 2 ? null : maxCollusion(shape.clusters),
    recovery,
  };
}

export function shapeOf(fleet: Fleet): Shape {
  return { clusters: clusterSizes(fleet), collusion: fleet.collusion };
}

function usualRounds({ periodMs }: Fleet): number {
  return periodMs === null ? USUAL_BATCH.roundsOnRequest : Math.min(MAX_ROUND, Math.ceil(USUAL_BATCH.ms / periodMs));
}

function channelPlan(fleet: Fleet, spec: ChannelSpec): ChannelPlan {
  const { name, type, unit = null, take = 'latest', holdMs = null } = spec;
  return { name, type, unit, take, holdMs, warning: counterWarning(spec), noiseWarning: noiseWarning(fleet, spec) };
}

/** Goes by the dealer's own plan, so that `provision` does what this says. */
export function planFleet(fleet: Fleet, rounds = usualRounds(fleet)): FleetPlan {
  const dealt = planBatch(fleet, { rounds: 1 });
  const { shape, layout, prime, design } = dealt;
  const { recovery, threshold, minDevices, periodMs } = fleet;
  const { sourceKeyRate, extensionDegree, certificate } = design;
  const { symbols } = layout;
  const chunks = chunkCount(symbols);
  const maxBytes = SYMBOL_BYTES * symbols + MAX_OVERHEAD_BYTES * chunks;

  const keyBytes: KeyBytes = (count) => dealtBytes(dealt, count);
  const storageOf = (holder: 'device' | 'relay'): Storage => {
    const bytes = (count: number): number => keyBytes(count)[holder];
    const lasting = (ms: number): number | null => (periodMs === null ? null : bytes(Math.ceil(ms / periodMs)));
    return { round: bytes(1) - bytes(0), day: lasting(DAY_MS), year: lasting(YEAR_MS) };
  };

  return {
    feasible: true,
    ...planShape(shape, recovery),
    design: design.name,
    sourceKeyRate,
    optimalSourceKeyRate: optimalSourceKeyRate(shape),
    optimumApplies: !recovery && hasEqualClusters(shape),
    baselineSourceKeyRate: baselineSourceKeyRate(shape),
    rates: { report: 1, relayToServer: recovery ? 2 : 1, pad: 1, sourceKey: sourceKeyRate },
    prime,
    extensionDegree,
    certificate,
    threshold,
    minDevices,
    periodMs,
    sums: describeSums(layout),
    report: { symbols, chunks, maxBytes },
    storage: { device: storageOf('device'), relay: storageOf('relay') },
    warnings: design.warnings,
    batch: batchNeeds(fleet, keyBytes, rounds),
    impractical: impracticalities(fleet, keyBytes, rounds, maxBytes),
    channels: fleet.channels.map((spec) => channelPlan(fleet, spec)),
    attendance: fleet.attendance,
    noise: fleet.noise,
    historyWarning: historyWarning(fleet),
  };
}
