import { Histogram } from 'prom-client';
import { Metrics } from '../../platform/http/metrics.js';
import { deviceCount } from '../../protocol/fleet/fleet.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { ServerView } from '../view.js';

const DURATION_BUCKETS_S = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30, 60, 120, 300];

/** How rounds go, never what they found: whoever reads metrics need not be trusted with sums. */
export function serverMetrics(view: ServerView): { metrics: Metrics; observe: (result: RoundResult) => void } {
  const metrics = new Metrics();
  const rounds = { complete: 0, partial: 0, failed: 0 };
  let last: { round: number; devices: number } | undefined;
  let lastSumSeconds: number | null = null;

  metrics.node(() => view.status());
  metrics.counters('hushsum_rounds_total', 'Rounds ended since the start.', 'status', () => rounds);
  metrics.gauge('hushsum_last_round', 'The number of the last round.', () => last?.round ?? null);
  metrics.gauge('hushsum_devices_counted', "Devices in the last round's sums.", () => last?.devices ?? null);
  metrics.gauge('hushsum_devices', 'Devices in the fleet.', () => deviceCount(view.status().fleet));
  metrics.gauge('hushsum_last_sum_timestamp_seconds', 'When a round last gave sums.', () => lastSumSeconds);
  metrics.gauge('hushsum_key_seconds_left', 'How long the keys last at the fleet period.', () => {
    const { fleet, roundsLeft } = view.status();
    return fleet.periodMs === null ? null : (roundsLeft * fleet.periodMs) / 1000;
  });
  metrics.gauges('hushsum_relay_connected', '1 while the relay is connected.', 'relay', function* () {
    for (const { name, connected } of view.status().relays) if (connected !== null) yield [name, connected];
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
  return { metrics, observe };
}
