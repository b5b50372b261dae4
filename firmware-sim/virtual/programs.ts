// The programs that feed a simulated agent.
import { readingOf, type Reading } from '../../protocol/channels/index.js';
import type { ChannelSpec } from '../../protocol/channels/index.js';
import type { Watch } from '../checkers/watch.js';
import { Sensors } from '../sensors.js';
import type { Simulation } from '../simulation.js';
import type { VirtualClock } from './clock.js';
import type { SensorProgram, VirtualDevice } from './device.js';
import { EPOCH_MS } from './node.js';

/** How long a sensor takes to give a reading. */
const SAMPLE_MS = 5;

const ignore = (): void => undefined;

export class Programs {
  private readonly sensors = new Map<ChannelSpec[], Sensors>();

  constructor(
    private readonly simulation: Simulation,
    private readonly clock: VirtualClock,
    private readonly watch: Watch,
  ) {}

  /** Gives a reading when the agent asks for one. */
  for(device: VirtualDevice): SensorProgram {
    const { watch } = this;
    const answer = (round: number): void => {
      const { values, reading } = this.sample(device.name, round);
      this.took(device.name, round, values);
      device.input((machine) => machine.submit(reading, { round, settled: ignore }));
    };
    return {
      wanted: (round) => void device.after(SAMPLE_MS, () => answer(round)),
      took: ignore,
      woke: (round) => watch.woke(device.name, round),
    };
  }

  private took(device: string, round: number, values: Reading): void {
    this.watch.took(device, round, values);
    this.simulation.onReading?.(device, round, values);
  }

  /** Something that suits the channels of that round. */
  private sample(device: string, round: number): { values: Reading; reading: Reading } {
    const { channels } = this.watch.batchOf(round).fleet;
    const sensors = this.sensors.get(channels) ?? new Sensors(channels, this.simulation.seed + this.sensors.size);
    this.sensors.set(channels, sensors);
    const values = sensors.sample(device, EPOCH_MS + this.clock.now());
    return { values, reading: readingOf(channels, values) };
  }
}
