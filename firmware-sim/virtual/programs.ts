// The programs that feed simulated agents: one that is asked, one that offers readings in its own time, and a meter.
import { readingOf, type ChannelSpec, type Reading } from '../../protocol/channels/index.js';
import type { Receipt } from '../../user-agent/receipt.js';
import { Chance } from '../chance.js';
import type { Watch } from '../checkers/watch.js';
import { Meter, takesAmounts } from '../meters.js';
import { Sensors } from '../sensors.js';
import type { Simulation } from '../simulation.js';
import type { VirtualClock } from './clock.js';
import type { SensorProgram, VirtualDevice } from './device.js';
import { EPOCH_MS } from './node.js';

/** How long a sensor takes to give a reading. */
const SAMPLE_MS = 5;
/** How often, in a period, a sensor that is not asked speaks. It is out of step with the rounds. */
const OFFERS_PER_PERIOD = 1.3;
/** An offered reading waits this many periods for a round, as with `agent --once` and a long timeout. */
const OFFER_LIFE_PERIODS = 10;

const ignore = (): void => undefined;

export class Programs {
  /** The round that opened last. Sensors know what the fleet expects of them around then. */
  round = 0;
  stopped = false;
  private readonly sensors = new Map<ChannelSpec[], Sensors>();
  private readonly chance: Chance;
  private readonly merges: boolean;

  constructor(
    private readonly simulation: Simulation,
    private readonly clock: VirtualClock,
    private readonly watch: Watch,
  ) {
    const { fleet, conditions, seed } = simulation;
    const channels = [fleet, ...(conditions.refills ?? []).map((refill) => refill.fleet)].flatMap(
      (each) => each.channels,
    );
    this.merges = channels.some(({ take, holdMs }) => take !== undefined || holdMs !== undefined);
    this.chance = new Chance(seed, 'programs');
  }

  for(device: VirtualDevice): SensorProgram {
    if (this.merges) return this.metering(device);
    return this.chance.happens(this.simulation.conditions.pushing) ? this.offering(device) : this.answering(device);
  }

  /** As the library's `read` does. */
  private answering(device: VirtualDevice): SensorProgram {
    let offered: Reading = {};
    const answer = (round: number): void => {
      if (device.suffers('no-reading')) return device.input((machine) => machine.pass(round));
      const { channels } = this.watch.batchOf(round).fleet;
      const reading = readingOf(channels, (offered = this.sample(device.name, channels)));
      device.input((machine) => machine.submit(reading, { round, settled: ignore }));
    };
    return {
      wanted: (round) => void device.after(SAMPLE_MS, () => answer(round)),
      masking: (round) => this.took(device.name, round, offered),
    };
  }

  /** As the library's `report` does. */
  private offering(device: VirtualDevice): SensorProgram {
    let offered: Reading = {};
    this.repeat((periodMs) => {
      if (!device.listens) return;
      const { id, fleet } = this.watch.batchOf(this.round + 1);
      const values = this.sample(device.name, fleet.channels);
      const settled = ({ code }: Receipt): void => {
        if (code === 'bad-reading' && device.batches.includes(id))
          this.watch.refusedReading(device.name, id, this.round + 1);
      };
      offered = values;
      const submission = { maxAgeMs: OFFER_LIFE_PERIODS * periodMs, settled };
      device.input((machine) => machine.submit(readingOf(fleet.channels, values), submission));
    });
    return { masking: (round) => this.took(device.name, round, offered) };
  }

  /** As a meter on the home's own broker does, whose messages the agent merges. */
  private metering(device: VirtualDevice): SensorProgram {
    const meters = new Map<string, Meter>();
    const events = this.watch.amounts.eventsFor(device.name);
    this.repeat(() => {
      if (device.retired) return;
      const { channels } = this.watch.batchOf(this.round + 1).fleet;
      const values: Record<string, unknown> = this.sample(device.name, channels);
      for (const channel of channels.filter(takesAmounts)) {
        const meter = meters.get(channel.name) ?? new Meter(channel, events);
        meters.set(channel.name, meter);
        // A round's `max` is set generously, so most rounds use a small part of it.
        const share = Math.min(1, Number(values[channel.name]) / Number(channel.max)) ** 2;
        meter.use(share / OFFERS_PER_PERIOD);
        const heard = device.listens && !device.suffers('meter-zero');
        if (!heard) meter.miss();
        values[channel.name] = heard ? meter.show() : '0';
      }
      if (device.listens) device.input((machine) => machine.observe(({ name }) => values[name]));
    });
    return {
      took: (round, values) => this.took(device.name, round, values),
      reported: ({ status, round }) => status === 'late' && this.watch.round(round ?? 0)?.takenBack.add(device.name),
      reset: () => meters.forEach((meter) => meter.reset()),
    };
  }

  private repeat(speak: (periodMs: number) => void): void {
    const again = (): void => {
      if (this.stopped) return;
      const periodMs = this.watch.batchOf(this.round + 1).fleet.periodMs ?? Infinity;
      speak(periodMs);
      this.clock.after((this.chance.between(0.8, 1.2) * periodMs) / OFFERS_PER_PERIOD, again);
    };
    this.clock.after(SAMPLE_MS, again);
  }

  private took(device: string, round: number, values: Reading): void {
    this.watch.took(device, round, values);
    this.simulation.onReading?.(device, round, values);
  }

  private sample(device: string, channels: ChannelSpec[]): Reading {
    const sensors = this.sensors.get(channels) ?? new Sensors(channels, this.simulation.seed + this.sensors.size);
    this.sensors.set(channels, sensors);
    return sensors.sample(device, EPOCH_MS + this.clock.now());
  }
}
