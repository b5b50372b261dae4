// What a buyer wants to know of a fleet: its data plans, its devices' time awake, and the deadline that it needs.
import { deviceCount, type Fleet } from '../../protocol/fleet/fleet.js';
import type { LinkConditions } from '../conditions.js';
import type { ResponseTimes } from '../response-times.js';
import type { Needs } from '../tally.js';
import { CONNECTION_BYTES, type HopUsage } from '../wire-cost.js';
import { handshakeMs, type Network } from './link.js';

const MONTH_MS = 30 * 86_400_000;
const MOST = 0.99;
/** Reports that take more than this share of the deadline show that it cuts others off. */
const CROWDED = 0.8;

function total({ messages, connections, pings }: HopUsage): number {
  return messages + connections + pings;
}

/** `spanMs` is the time that `usage` covers. */
export function needsOf(
  fleet: Fleet,
  link: LinkConditions,
  { usage, spanMs, times }: { usage: Network['usage']; spanMs: number; times: ResponseTimes },
): Needs | null {
  if (times.accepted === 0) return null;
  const [devices, relays] = [deviceCount(fleet), fleet.relays.length];
  const monthly = (bytes: number): number => Math.round((bytes * MONTH_MS) / spanMs);
  const wakes = spanMs / (fleet.periodMs ?? Infinity);
  const awake = (share: number): number => Math.round(handshakeMs(link) + times.quantile(share) + link.delayMs);
  const slowMs = times.quantile(MOST);
  const cutOff = slowMs > CROWDED * fleet.deadlineMs || times.late > (1 - MOST) * times.accepted;
  return {
    monthlyBytes: {
      device: monthly(total(usage.device) / devices),
      sleepingDevice: monthly(usage.device.messages / devices + wakes * CONNECTION_BYTES),
      relayUplink: monthly(total(usage.relay) / relays),
      relay: monthly((total(usage.relay) + total(usage.device)) / relays),
    },
    awakeMs: { p50: awake(0.5), p99: awake(MOST) },
    deadlineMs: cutOff ? null : 1000 * Math.ceil(slowMs / CROWDED / 1000),
  };
}
