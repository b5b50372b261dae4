// The server's Prometheus metrics.
import { Gauge, Histogram } from 'prom-client';
import { Metrics } from '../../platform/http/metrics.js';
import { deviceCount } from '../../protocol/fleet/fleet.js';
import type { BatchProgress } from '../../protocol/parcels/progress.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { ServerStatus, ServerView } from '../view.js';
import { healthWord } from './health.js';

const DURATION_BUCKETS_S = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30, 60, 120, 300];
/** Each is a time series. `hushsum_devices_quiet` counts them all. */
const MAX_NAMED_DEVICES = 1000;

function healthMetrics(metrics: Metrics, status: () => ServerStatus): void {
  metrics.gauge('hushsum_healthy', '1 while /healthz says ok.', () => healthWord(status()) === 'ok');
  metrics.gauge(
    'hushsum_rounds_failing',
    'How many of the latest rounds failed in a row.',
    () => status().health.failedRounds,
  );
  metrics.gauge('hushsum_rounds_waiting', 'Rounds that wait to be caught up.', () => status().health.waitingRounds);
  metrics.gauge('hushsum_gaps', 'Slots in which no relay opened a round.', () => status().health.gaps);
  metrics.gauge('hushsum_devices_quiet', 'Devices that are known to be quiet.', () => status().health.quietCount);
  metrics.gauges('hushsum_relay_missing', '1 while a relay is away or missed the last round.', 'relay', () => {
    const missing = new Set(status().health.missingRelays.map(({ name }) => name));
    return status().relays.map(({ name }) => [name, missing.has(name)]);
  });
  new Gauge({
    name: 'hushsum_device_quiet_since_timestamp_seconds',
    help: 'Since when a device has been quiet.',
    labelNames: ['device', 'relay', 'why'],
    registers: [metrics.registry],
    collect() {
      this.reset();
      for (const { name, relay, why, since } of status().health.quietDevices.slice(0, MAX_NAMED_DEVICES)) {
        this.set({ device: name, relay, why: why ?? 'unknown' }, Date.parse(since) / 1000);
      }
    },
  });
}

/** None has a sample before a fleet's first refill over the network. */
function refillMetrics(metrics: Metrics, status: () => ServerStatus): void {
  const gauge = (name: string, help: string, read: (refill: BatchProgress) => number | boolean): void =>
    metrics.gauge(name, help, () => {
      const { refill } = status();
      return refill ? read(refill) : null;
    });
  gauge('hushsum_refill_relays_lacking', 'Relays that lack the next batch.', ({ relays }) => relays.length);
  gauge('hushsum_refill_devices_lacking', 'Devices that lack it.', (each) => each.devices.length + each.unnamedDevices);
  gauge('hushsum_refill_would_fail', '1 while its rounds would fail for that.', ({ problem }) => problem !== null);
  for (const role of ['relay', 'device'] as const) {
    metrics.gauges(`hushsum_refill_${role}_lacking`, `1 for each ${role} that is known to lack it.`, role, () =>
      (status().refill?.[`${role}s`] ?? []).slice(0, MAX_NAMED_DEVICES).map((name) => [name, 1]),
    );
  }
}

/** How rounds go, never what they found: whoever reads metrics need not be trusted with sums. */
export function serverMetrics(view: ServerView): {
  contentType: string;
  text: () => Promise<string>;
  observe: (result: RoundResult) => void;
} {
  const metrics = new Metrics();
  const rounds = { complete: 0, partial: 0, failed: 0 };
  let last: { round: number; devices: number } | undefined;
  let lastSumSeconds: number | null = null;
  // A large fleet's status is not cheap, so a scrape takes it once.
  let now = view.status();

  metrics.node(() => now);
  healthMetrics(metrics, () => now);
  refillMetrics(metrics, () => now);
  metrics.gauge(
    'hushsum_period_seconds',
    'The time between rounds.',
    () => now.fleet.periodMs && now.fleet.periodMs / 1000,
  );
  metrics.counters('hushsum_rounds_total', 'Rounds ended since the start.', 'status', () => rounds);
  metrics.gauge('hushsum_last_round', 'The number of the last round.', () => last?.round ?? null);
  metrics.gauge('hushsum_devices_counted', "Devices in the last round's sums.", () => last?.devices ?? null);
  metrics.gauge('hushsum_devices', 'Devices in the fleet.', () => deviceCount(now.fleet));
  metrics.gauge('hushsum_last_sum_timestamp_seconds', 'When a round last gave sums.', () => lastSumSeconds);
  metrics.gauge('hushsum_key_seconds_left', 'How long the keys last at the fleet period.', () => {
    const { fleet, roundsLeft } = now;
    return fleet.periodMs === null ? null : (roundsLeft * fleet.periodMs) / 1000;
  });
  metrics.gauge('hushsum_keys_low', '1 while at most a fifth of a batch is left.', () => Number(now.keysLow ?? false));
  metrics.gauges('hushsum_relay_connected', '1 while the relay is connected.', 'relay', function* () {
    for (const { name, connected } of now.relays) if (connected !== null) yield [name, connected];
  });
  const durations = new Histogram({
    name: 'hushsum_round_duration_seconds',
    help: "From a round's opening to its result.",
    buckets: DURATION_BUCKETS_S,
    registers: [metrics.registry],
  });

  function observe({ round, status, devices, durationMs }: RoundResult): void {
    rounds[status]++;
    last = { round, devices };
    if (status !== 'failed') lastSumSeconds = Date.now() / 1000;
    durations.observe(durationMs / 1000);
  }
  function text(): Promise<string> {
    now = view.status();
    return metrics.text();
  }
  return { contentType: metrics.contentType, text, observe };
}
