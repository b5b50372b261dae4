import { createHash } from 'node:crypto';
import type { ChannelResult, ChannelSpec } from '../../protocol/channels/index.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import type { RoundResult } from '../../protocol/results/result.js';

/** Sensors for channels beyond this are left out: Home Assistant's recorder is not made for thousands. */
export const MAX_CHANNEL_SENSORS = 200;

interface Sensor {
  id: string;
  config: Record<string, unknown>;
  read(result: RoundResult, roundsLeft: number): number | string | null;
}

export function shortHash(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 10);
}

/** Ids go into topics and into templates, which Home Assistant runs, so they keep only letters and digits of a name. */
function safeId(...names: string[]): string {
  const stem = names.join('_').toLowerCase().replace(/\W+/g, '_').slice(0, 40);
  return `${stem}_${shortHash(JSON.stringify(names))}`;
}

function diagnostic(id: string, name: string, read: Sensor['read'], config: Sensor['config']): Sensor {
  return { id, read, config: { name, entity_category: 'diagnostic', ...config } };
}

const MEASUREMENT = { state_class: 'measurement' };
const STATUSES = { device_class: 'enum', options: ['complete', 'partial', 'failed'] };

const FLEET_SENSORS = [
  diagnostic('status', 'Round status', (result) => result.status, STATUSES),
  diagnostic('devices', 'Devices counted', (result) => result.devices, MEASUREMENT),
  diagnostic('key_rounds_left', 'Key rounds left', (_, roundsLeft) => roundsLeft, MEASUREMENT),
];

/** Each figure that is one number: its label, and the keys that lead to it in a channel's result. */
function scalarFigures(spec: ChannelSpec): [label: string, ...path: string[]][] {
  switch (spec.type) {
    case 'number':
      return ['mean', 'sum', ...(spec.variance ? ['stddev'] : [])].map((figure) => [figure, figure]);
    case 'boolean':
      return [['true', 'true']];
    case 'category':
      return spec.categories.map((category) => [category, 'counts', category]);
    case 'histogram':
      return ['p50', 'p90', 'p99'].map((quantile) => [quantile, 'quantiles', quantile]);
    case 'vector':
      return [];
  }
}

function figureAt(channel: ChannelResult | undefined, path: string[]): number | null {
  const figure = path.reduce<unknown>((value, key) => (value as Record<string, unknown> | null)?.[key], channel);
  return typeof figure === 'number' ? figure : null;
}

/** One fleet as a Home Assistant device with a sensor per figure, all fed by one flat state message. */
export class HomeAssistantDevice {
  private readonly sensors: Sensor[];
  /** How many figures have no sensor. */
  readonly leftOut: number;

  constructor(private readonly fleet: Fleet) {
    const sensors = fleet.channels.flatMap((spec) =>
      scalarFigures(spec).map(([label, ...path]): Sensor => ({
        id: `ch_${safeId(spec.name, label)}`,
        config: { name: `${spec.name} ${label}`, ...MEASUREMENT },
        read: (result) => figureAt(result.channels[spec.name], path),
      })),
    );
    this.sensors = [...FLEET_SENSORS, ...sensors.slice(0, MAX_CHANNEL_SENSORS)];
    this.leftOut = Math.max(0, sensors.length - MAX_CHANNEL_SENSORS);
  }

  /** The retained discovery messages, by topic. */
  discovery(prefix: string, base: string): Map<string, string> {
    const node = `hushsum_${shortHash(base)}`;
    return new Map(
      this.sensors.map(({ id, config }) => [
        `${prefix}/sensor/${node}/${id}/config`,
        JSON.stringify({
          ...config,
          unique_id: `${node}_${id}`,
          state_topic: `${base}/state`,
          value_template: `{{ value_json.${id} }}`,
          availability_topic: `${base}/availability`,
          device: { identifiers: [node], name: this.fleet.name, manufacturer: 'hushsum', model: 'Fleet' },
          origin: { name: 'hushsum' },
        }),
      ]),
    );
  }

  /** A failed round or a withheld figure gives null, which Home Assistant shows as unknown, not as the old value. */
  state(result: RoundResult, roundsLeft: number): string {
    return JSON.stringify(
      Object.fromEntries(this.sensors.map((sensor) => [sensor.id, sensor.read(result, roundsLeft)])),
    );
  }
}
