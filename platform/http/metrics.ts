import { Counter, Gauge, Registry } from 'prom-client';

/**
 * One node's Prometheus metrics. Each is read from its source at scrape time, so nothing runs between scrapes;
 * prom-client's default metrics are left out because they start timers that cannot be stopped.
 */
export class Metrics {
  readonly registry = new Registry();

  constructor() {
    this.gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
    this.gauge('process_start_time_seconds', 'When the process started.', () => performance.timeOrigin / 1000);
    new Counter({
      name: 'process_cpu_seconds_total',
      help: 'User and system CPU time.',
      registers: [this.registry],
      collect() {
        const { user, system } = process.cpuUsage();
        this.reset();
        this.inc((user + system) / 1e6);
      },
    });
  }

  /** While `read` gives null the gauge has no sample, which is not the same as 0. */
  gauge(name: string, help: string, read: () => number | boolean | null): void {
    new Gauge({
      name,
      help,
      registers: [this.registry],
      collect() {
        const value = read();
        if (value === null) this.remove();
        else this.set(Number(value));
      },
    });
  }

  gauges(name: string, help: string, label: string, read: () => Iterable<[string, number | boolean]>): void {
    new Gauge({
      name,
      help,
      labelNames: [label],
      registers: [this.registry],
      collect() {
        this.reset();
        for (const [key, value] of read()) this.set({ [label]: key }, Number(value));
      },
    });
  }

  /** `read` gives running totals, not increments. */
  counters(name: string, help: string, label: string, read: () => Record<string, number>): void {
    new Counter({
      name,
      help,
      labelNames: [label],
      registers: [this.registry],
      collect() {
        this.reset();
        for (const [key, total] of Object.entries(read())) this.inc({ [label]: key }, total);
      },
    });
  }

  /** What relays and the server have in common, under the same names, so that one alert covers both. */
  node(status: () => { roundsLeft: number; counts: Record<string, number> }): void {
    this.gauge('hushsum_key_rounds_left', 'Rounds that the installed keys still cover.', () => status().roundsLeft);
    this.counters('hushsum_events_total', 'Events since the start, by code.', 'event', () => status().counts);
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  text(): Promise<string> {
    return this.registry.metrics();
  }
}
