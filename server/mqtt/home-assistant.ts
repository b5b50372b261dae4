// A fleet as Home Assistant sees it: discovery messages for its sensors, and the state that feeds them.
import { createHash } from 'node:crypto';
import type { ChannelResult, ChannelSpec } from '../../protocol/channels/index.js';
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { labelsOf } from '../../protocol/results/labels.js';
import type { RoundResult } from '../../protocol/results/result.js';
import type { RunningTotal, RunningTotals } from '../results/running-totals.js';

/** Where Home Assistant looks for sensors. */
export const DISCOVERY_PREFIX = 'homeassistant';
/** Sensors for channels beyond this are left out: Home Assistant's recorder is not made for thousands. */
export const MAX_CHANNEL_SENSORS = 200;

const SHORTEST_LIFE_MS = 10_000;

/** The units by which Home Assistant's Energy dashboard takes a total. A volume may be gas or water, so it has none. */
const ENERGY_UNIT = /^([kMG]?J|[mkMGT]?Wh|[kMG]?cal)$/;
const POWER_UNIT = /^[mkMGT]?W$/;

export interface Facts {
  result: RoundResult;
  totals: RunningTotals;
  roundsLeft: number;
}

interface Sensor {
  id: string;
  config: Record<string, unknown>;
  read(facts: Facts): number | string | null;
  /** When a total began. */
  since?(facts: Facts): string;
}

/** How long figures stay current: until three rounds in a row have failed to appear. Null for rounds on request. */
export function figuresLifeMs({ periodMs, deadlineMs, graceMs }: Fleet): number | null {
  return periodMs === null ? null : Math.max(SHORTEST_LIFE_MS, 3 * periodMs + deadlineMs + graceMs);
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
  diagnostic('status', 'Round status', ({ result }) => result.status, STATUSES),
  diagnostic('devices', 'Devices counted', ({ result }) => result.devices, MEASUREMENT),
  diagnostic('key_rounds_left', 'Key rounds left', ({ roundsLeft }) => roundsLeft, MEASUREMENT),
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

function figureSensors(spec: ChannelSpec): Sensor[] {
  const unit = spec.type === 'number' || spec.type === 'histogram' ? spec.unit : undefined;
  const kind = { unit_of_measurement: unit, device_class: unit && POWER_UNIT.test(unit) ? 'power' : undefined };
  return scalarFigures(spec).map(([label, ...path]) => ({
    id: `ch_${safeId(spec.name, label)}`,
    config: { name: `${spec.name} ${label}`, ...MEASUREMENT, ...kind },
    read: ({ result }) => figureAt(result.channels[spec.name], path),
  }));
}

/**
 * An amount as a meter. Home Assistant records its differences, so a state that comes twice or is skipped does no harm.
 * With `total_increasing` it would take a fall, from noise or a restored backup, for a new meter and count it all again.
 */
function totalSensor({ name, unit }: ChannelSpec): Sensor {
  const id = `ch_${safeId(name, 'total')}`;
  const find = ({ totals }: Facts): RunningTotal | undefined =>
    totals.totals.find((each) => each.channel === name && each.unit === unit);
  return {
    id,
    config: {
      name: `${name} total`,
      state_class: 'total',
      unit_of_measurement: unit,
      device_class: unit && ENERGY_UNIT.test(unit) ? 'energy' : undefined,
      last_reset_value_template: `{{ value_json.${id}_since }}`,
    },
    read(facts) {
      const found = find(facts);
      return found ? Number(found.total) : null;
    },
    since: (facts) => find(facts)?.since ?? '',
  };
}

/** One fleet as a Home Assistant device with a sensor per figure, all fed by one flat state message. */
export class HomeAssistantDevice {
  private readonly sensors: Sensor[];
  /** How many figures have no sensor. */
  readonly leftOut: number;

  constructor(private readonly fleet: Fleet) {
    const amounts = fleet.channels.filter((spec) => labelsOf(spec).amount);
    const sensors = [...amounts.map(totalSensor), ...fleet.channels.flatMap(figureSensors)];
    this.sensors = [...FLEET_SENSORS, ...sensors.slice(0, MAX_CHANNEL_SENSORS)];
    this.leftOut = Math.max(0, sensors.length - MAX_CHANNEL_SENSORS);
  }

  /** The retained discovery messages, by topic. */
  discovery(base: string): Map<string, string> {
    const node = `hushsum_${shortHash(base)}`;
    const lifeMs = figuresLifeMs(this.fleet);
    return new Map(
      this.sensors.map(({ id, config }) => [
        `${DISCOVERY_PREFIX}/sensor/${node}/${id}/config`,
        JSON.stringify({
          ...config,
          unique_id: `${node}_${id}`,
          state_topic: `${base}/state`,
          value_template: `{{ value_json.${id} }}`,
          availability_topic: `${base}/availability`,
          expire_after: lifeMs === null ? undefined : Math.ceil(lifeMs / 1000),
          device: { identifiers: [node], name: this.fleet.name, manufacturer: 'hushsum', model: 'Fleet' },
          origin: { name: 'hushsum' },
        }),
      ]),
    );
  }

  /** A failed round or a withheld figure gives null, which Home Assistant shows as unknown, not as the old value. */
  state(facts: Facts): string {
    const state: Record<string, unknown> = {};
    for (const sensor of this.sensors) {
      state[sensor.id] = sensor.read(facts);
      if (sensor.since) state[`${sensor.id}_since`] = sensor.since(facts);
    }
    return JSON.stringify(state);
  }
}
