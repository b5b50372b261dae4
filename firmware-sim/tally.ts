// The summary of a run, and what adds it up.
import type { Clock } from '../platform/node/driver.js';
import type { Message } from '../protocol/wire/messages.js';
import type { RoundResult } from '../protocol/results/result.js';
import type { AmountAccount } from './checkers/amounts.js';
import type { NodeId } from './conditions.js';
import { ResponseTimes } from './response-times.js';
import { Slots, type SlotCounts } from './slots.js';

export interface Needs {
  /** In 30 days, both directions, with MQTT, TLS, TCP and IP. `relay` adds its devices' links to its uplink. */
  monthlyBytes: Record<'device' | 'sleepingDevice' | 'relayUplink' | 'relay', number>;
  /** In each round, for a device that wakes just in time to connect. */
  awakeMs: Record<'p50' | 'p99', number>;
  /** A deadline that would do for 99% of the reports. Null if the present one is too short to tell. */
  deadlineMs: number | null;
}

/** `visits` counts each time that somebody has to go to a machine, after the first installation. */
export interface Upkeep {
  refills: number;
  visits: number;
}

export interface Summary {
  rounds: number;
  complete: number;
  partial: number;
  failed: number;
  slots: SlotCounts;
  wrong: number;
  violations: number;
  /** True if the server gave no result for so long that the run ended early. */
  stalled: boolean;
  /** Summed over all rounds, the failed ones included. */
  devices: { expected: number; awake: number; counted: number };
  /** From a round's opening to its result, over the rounds that finished. */
  latencyMs: Record<'p50' | 'p90' | 'p99' | 'max', number> | null;
  /** Of protocol messages as the nodes sent them, repeats included. */
  bytes: Record<Way, number>;
  messages: number;
  lostPackets: number;
  /** Reports, sums, answers and rosters, or chunks of them, that were sent again. */
  retries: number;
  crashes: number;
  seed: number;
  network: 'virtual' | 'real';
  recovery: boolean;
  /** Null on real sockets, where the timing is shortened, and in a run too short to tell. */
  needs: Needs | null;
  upkeep: Upkeep | null;
  /** For each channel that takes amounts. Empty on real sockets, where devices are asked for whole readings. */
  amounts: Record<string, AmountAccount>;
}

type Way = 'deviceToRelay' | 'relayToDevice' | 'relayToServer' | 'serverToRelay';
type Counted = 'rounds' | 'slots' | RoundResult['status'] | 'devices' | 'latencyMs' | 'bytes' | 'messages' | 'retries';

/** Adds up a run's results and traffic. */
export class Tally {
  rounds = 0;
  readonly slots = new Slots();
  readonly times = new ResponseTimes();
  private messages = 0;
  private retries = 0;
  /** By kind of message and the link's lower end, the furthest that its sender has got. */
  private readonly progress = new Map<string, { round: number; chunk: number }>();
  private readonly statuses = { complete: 0, partial: 0, failed: 0 };
  private readonly devices = { expected: 0, awake: 0, counted: 0 };
  private readonly bytes = { deviceToRelay: 0, relayToDevice: 0, relayToServer: 0, serverToRelay: 0 };
  private readonly latencies: number[] = [];

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** `linked` is false if the child that it is meant for has no connection. */
  sent({ role, name }: NodeId, bytes: number, message: Message | null, to?: string, linked = true): void {
    const fromRelay = to === undefined ? 'relayToServer' : 'relayToDevice';
    this.bytes[role === 'device' ? 'deviceToRelay' : role === 'server' ? 'serverToRelay' : fromRelay] += bytes;
    this.messages++;
    if (message && linked && role === 'relay' && to !== undefined) this.times.toDevice(to, message, this.clock.now());
    if (!message || !('chunk' in message || message.type === 'roster' || message.type === 'headedRoster')) return;
    const key = `${message.type} ${to ?? name}`;
    const [furthest, chunk] = [this.progress.get(key), 'chunk' in message ? message.chunk : 0];
    if (furthest?.round === message.round && furthest.chunk >= chunk) this.retries++;
    else this.progress.set(key, { round: message.round, chunk });
  }

  add(result: RoundResult, awake: number): void {
    this.rounds++;
    this.slots.published(result, this.clock.now());
    this.statuses[result.status]++;
    this.devices.expected += result.expected;
    this.devices.awake += awake;
    this.devices.counted += result.devices;
    if (result.status !== 'failed') this.latencies.push(result.durationMs);
  }

  summarise(rest: Omit<Summary, Counted>): Summary {
    const { rounds, statuses, devices, bytes, messages, retries } = this;
    const { wrong, violations, stalled, ...others } = rest;
    const sorted = Float64Array.from(this.latencies).sort();
    const at = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1]!;
    const latencyMs = sorted.length === 0 ? null : { p50: at(0.5), p90: at(0.9), p99: at(0.99), max: at(1) };
    return {
      rounds,
      ...statuses,
      slots: this.slots.counts(),
      wrong,
      violations,
      stalled,
      devices,
      latencyMs,
      bytes: { ...bytes },
      messages,
      retries,
      ...others,
    };
  }
}
