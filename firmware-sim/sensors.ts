import type { ChannelSpec, VectorSpec } from '../protocol/channels/index.js';
import { gridOf } from '../protocol/channels/grid.js';
import { formatDecimal, multiplyDecimal } from '../protocol/text/decimal.js';
import { HOUR_MS } from '../protocol/text/duration.js';
import { Chance } from './chance.js';

/** `trait` is fixed for one device and channel, from 0 to 1. `hour` is the time of day. */
type Sensor = (trait: number, hour: number) => unknown;

/** How often an optional channel has no value, and how often one that clips is out of range. */
const GAP_SHARE = 0.05;
const GLITCH_SHARE = 0.02;
const GOLDEN_RATIO = 0.618033988749895;

function peak(hour: number, at: number, width: number): number {
  const distance = Math.abs(((hour - at + 36) % 24) - 12);
  return Math.exp(-((distance / width) ** 2));
}

/** How busy a household is, from 0 to 1: a morning peak and a larger one in the evening. */
function activity(trait: number, hour: number): number {
  return Math.min(1, 0.1 + 0.55 * peak(hour, 6.5 + 2 * trait, 1.6) + 0.85 * peak(hour, 18 + 2 * trait, 2.8));
}

/** A signal as a share of its range. The channel's name chooses between a thermometer and a meter. */
function signal(name: string, min: number, max: number, chance: Chance): (trait: number, hour: number) => number {
  const bounded = (share: number): number => Math.min(1, Math.max(0, share));
  if (/temp|humid|press/i.test(name)) {
    const indoors = /temp/i.test(name) && min <= 15 && max >= 27;
    const [middle, spread] = indoors ? [(21 - min) / (max - min), 2 / (max - min)] : [0.5, 0.1];
    return (trait, hour) =>
      bounded(middle + spread * (Math.cos(((hour - 16) * Math.PI) / 12) + 2 * trait - 1 + 0.08 * chance.noise()));
  }
  return (trait, hour) => {
    const busy = activity(trait, hour);
    const appliance = chance.happens(0.08 * busy) ? chance.between(0.1, 0.35) : 0;
    return bounded(0.03 + 0.05 * trait + 0.3 * busy * (0.5 + trait) * (1 + 0.12 * chance.noise()) + appliance);
  };
}

function vectorSensor(spec: VectorSpec, chance: Chance): Sensor {
  const grid = gridOf(spec);
  const [lowest, levels, step] = [Number(grid.lowest), Number(grid.levels), Number(spec.step)];
  return (trait, hour) => {
    const values = new Float64Array(spec.length);
    for (let index = 0; index < values.length; index++) {
      const share = 0.45 + 0.3 * Math.sin(index / 5 + hour + trait) + 0.1 * chance.fraction();
      values[index] = (lowest + Math.round(share * levels)) * step;
    }
    return spec.maxWeight === undefined ? values : { values, weight: Math.max(1, Math.ceil(trait * spec.maxWeight)) };
  };
}

function sensorFor(spec: ChannelSpec, chance: Chance): Sensor {
  const glitches = (): boolean => spec.clip === true && chance.happens(GLITCH_SHARE);
  switch (spec.type) {
    case 'number': {
      const { step, lowest, levels } = gridOf(spec);
      const shareAt = signal(spec.name, Number(spec.min), Number(spec.max), chance);
      return (trait, hour) => {
        const level = (levels * BigInt(Math.round(shareAt(trait, hour) * 2 ** 40)) + 2n ** 39n) >> 40n;
        return formatDecimal(multiplyDecimal(step, lowest + (glitches() ? 2n * levels + 1n : level)));
      };
    }
    case 'boolean':
      return (trait, hour) => chance.happens(0.1 + 0.8 * activity(trait, hour));
    case 'category':
      return (trait, hour) => {
        const share = 0.6 * activity(trait, hour) + 0.4 * trait + 0.12 * chance.noise();
        return spec.categories.at(Math.floor(Math.min(0.999, Math.max(0, share)) * spec.categories.length));
      };
    case 'histogram': {
      const [min, max] = [Number(spec.edges[0]), Number(spec.edges.at(-1))];
      const shareAt = signal(spec.name, min, max, chance);
      return (trait, hour) => min + (max - min) * (glitches() ? 2 : 0.01 + 0.98 * shareAt(trait, hour));
    }
    case 'vector':
      return vectorSensor(spec, chance);
  }
}

/** Channels with one source read one value, which should suit them all: the overlap of their ranges, or a category. */
function jointSpec(specs: ChannelSpec[]): ChannelSpec {
  const flags = { optional: specs.every(({ optional }) => optional), clip: specs.every(({ clip }) => clip) };
  const lead =
    specs.find(({ type }) => type === 'category') ?? specs.find(({ type }) => type === 'number') ?? specs[0]!;
  const ranges = specs.flatMap((spec) =>
    spec.type === 'number' ? [[spec.min, spec.max]] : spec.type === 'histogram' ? [spec.edges] : [],
  );
  const rising = (ends: string[]): string[] => ends.sort((a, b) => Number(a) - Number(b));
  const [min, max] = [
    rising(ranges.map((range) => range[0]!)).at(-1)!,
    rising(ranges.map((range) => range.at(-1)!))[0]!,
  ];
  if (lead.type === 'number') return { ...lead, ...flags, min, max };
  return lead.type === 'histogram' ? { ...lead, ...flags, edges: [min, max] } : { ...lead, ...flags };
}

/** Believable values for any channels. */
export class Sensors {
  private readonly chance: Chance;
  private readonly places = new Map<string, number>();
  private readonly sensors: { names: string[]; optional?: boolean; read: Sensor; phase: number }[];

  constructor(channels: ChannelSpec[], seed: number) {
    const chance = (this.chance = new Chance(seed, 'sensors'));
    const bySource = new Map<string, ChannelSpec[]>();
    for (const spec of channels) {
      const source = (spec.source ?? [spec.name]).join('.');
      bySource.set(source, [...(bySource.get(source) ?? []), spec]);
    }
    this.sensors = [...bySource.values()].map((specs) => {
      const spec = jointSpec(specs);
      const names = specs.map(({ name }) => name);
      return { names, optional: spec.optional, read: sensorFor(spec, chance), phase: chance.fraction() };
    });
  }

  /** By channel name. Two samples of one moment differ, as real ones do, so a pad that is used twice shows. */
  sample(device: string, timeMs: number): Record<string, unknown> {
    const deviceIndex = this.places.get(device) ?? this.places.size;
    this.places.set(device, deviceIndex);
    const hour = (timeMs / HOUR_MS) % 24;
    const values: [string, unknown][] = [];
    for (const { names, optional, read, phase } of this.sensors) {
      const trait = (phase + deviceIndex * GOLDEN_RATIO) % 1;
      const value = optional && this.chance.happens(GAP_SHARE) ? null : read(trait, hour);
      for (const name of names) values.push([name, value]);
    }
    return Object.fromEntries(values);
  }
}
