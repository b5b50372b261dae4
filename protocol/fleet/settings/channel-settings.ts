// Reads a fleet's channels: the keys that all types share, and each type's own.
import { TAKES, type ChannelBasics } from '../../channels/channel.js';
import type { Range } from '../../channels/grid.js';
import { type ChannelSpec, channelType } from '../../channels/index.js';
import {
  addDecimals,
  compareDecimals,
  formatDecimal,
  multiplyDecimal,
  stepsIn,
  toDecimal,
} from '../../text/decimal.js';
import { MAX_SYMBOLS } from '../../channels/layout.js';
import { DAY_MS } from '../../text/duration.js';
import { grouped, quote } from '../../text/wording.js';
import { NameRegister } from './name-register.js';
import { type Reader, Section, type Setting, whole } from './setting.js';
import { MAX_DEPTH } from './tree.js';
import { decimal, duration, every, flag, items, name, oneOf, textOf, wholeNumber } from './values.js';

const MAX_CHANNELS = 10_000;
/** Of one category or histogram channel. */
const MAX_BUCKETS = 10_000;
const MAX_WEIGHT = 1_000_000_000;
/** Enough for an exact edge whenever the range divides into a terminating decimal: 2^13 < MAX_BUCKETS < 2^14. */
const EXTRA_EDGE_PLACES = 13;

const MAX_HOLD_MS = 366 * DAY_MS;
const MAX_UNIT_LENGTH = 32;

const CHANNEL_EXAMPLE = '{ type: number, min: -40, max: 85, step: 0.1 }';
export const CHANNELS_EXAMPLE = `{ temp: ${CHANNEL_EXAMPLE} }`;

type Type = ChannelSpec['type'];

const SHARED_KEYS = ['type', 'source', 'optional', 'take', 'hold', 'unit'] as const;
const OWN_KEYS = {
  number: ['min', 'max', 'step', 'variance', 'clip'],
  boolean: [],
  category: ['categories'],
  histogram: ['edges', 'min', 'max', 'buckets', 'clip'],
  vector: ['length', 'min', 'max', 'step', 'weighted', 'maxWeight', 'clip'],
} as const satisfies Record<Type, readonly string[]>;

type Key = (typeof SHARED_KEYS)[number] | (typeof OWN_KEYS)[Type][number];
type Keys = Section<Key>;

const TYPES = Object.keys(OWN_KEYS) as Type[];
const ANY_OWN_KEY: Key[] = [...new Set(Object.values(OWN_KEYS).flat())];

function isBelow(a: string, b: string): boolean {
  return compareDecimals(toDecimal(a), toDecimal(b)) < 0;
}

function readBounds(keys: Keys): { min: string; max: string } | undefined {
  const bounds = whole({ min: keys.required('min', decimal, '0'), max: keys.required('max', decimal, '100') });
  if (!bounds || isBelow(bounds.min, bounds.max)) return bounds;
  return keys.at('max').refuse(`is ${bounds.max}, but min is ${bounds.min}. Make max the larger.`);
}

function readRange(keys: Keys): Range | undefined {
  const bounds = readBounds(keys);
  const step = keys.required('step', decimal, '0.1');
  if (step !== undefined && !isBelow('0', step)) return keys.at('step').refuseValue('Use a step above 0, like 0.1.');
  if (!bounds || step === undefined) return undefined;
  const stepsTo = (bound: string): bigint => stepsIn(toDecimal(bound), toDecimal(step));
  if (stepsTo(bounds.min) < stepsTo(bounds.max)) return { ...bounds, step };
  return keys
    .at('step')
    .refuse(`is ${step}, so all of ${bounds.min} to ${bounds.max} rounds alike. Use a smaller step.`);
}

const categories: Reader<string[]> = (setting) => {
  const labelOf = (place: number): string => `item ${place} in ${setting.label}`;
  return every(items(setting, { min: 1, max: MAX_BUCKETS }, '[heat, cool, off]', labelOf), new NameRegister().claim);
};

const listedEdges: Reader<string[]> = (setting) => {
  const labelOf = (place: number): string => `item ${place} in ${setting.label}`;
  const edges = every(items(setting, { min: 2, max: MAX_BUCKETS + 1 }, '[0, 10, 25, 50]', labelOf), decimal);
  const fall = edges?.findIndex((edge, index) => index > 0 && !isBelow(edges[index - 1]!, edge)) ?? -1;
  if (!edges || fall < 0) return edges;
  return setting.refuse(`go from ${edges[fall - 1]} to ${edges[fall]}. List them in rising order, each once.`);
};

function equalEdges(bounds: { min: string; max: string }, buckets: number): string[] {
  const [min, max] = [toDecimal(bounds.min), toDecimal(bounds.max)];
  const exponent = Math.min(min.exponent, max.exponent) - EXTRA_EDGE_PLACES;
  return Array.from({ length: buckets + 1 }, (_, index) => {
    const scaled = addDecimals(multiplyDecimal(min, BigInt(buckets - index)), multiplyDecimal(max, BigInt(index)));
    return formatDecimal({ units: stepsIn(scaled, { units: BigInt(buckets), exponent }), exponent });
  });
}

function readEdges(keys: Keys): string[] | undefined {
  const spaced = (['min', 'max', 'buckets'] as const).find((key) => keys.has(key));
  if (spaced === undefined) return keys.required('edges', listedEdges, '[0, 10, 25, 50]');
  if (keys.has('edges')) return keys.at(spaced).refuse('is given beside edges. Give edges, or min, max and buckets.');
  const parts = whole({
    bounds: readBounds(keys),
    buckets: keys.required('buckets', wholeNumber(1, MAX_BUCKETS), '10'),
  });
  return parts && equalEdges(parts.bounds, parts.buckets);
}

function readWeighting(keys: Keys): { maxWeight?: number } | undefined {
  const weighted = keys.optional('weighted', flag, keys.has('maxWeight'));
  if (weighted) return whole({ maxWeight: keys.required('maxWeight', wholeNumber(1, MAX_WEIGHT), '1000') });
  if (weighted === undefined) return undefined;
  return keys.has('maxWeight')
    ? keys.at('maxWeight').refuse('has no use with weighted: false. Remove one of them.')
    : {};
}

const source: Reader<string[]> = (setting) => {
  if (Array.isArray(setting.tree.value)) {
    const labelOf = (place: number): string => `key ${place} in ${setting.label}`;
    return every(items(setting, { min: 1, max: MAX_DEPTH }, '[ENERGY, Power]', labelOf), name);
  }
  const text = textOf(setting);
  const path = text.split('.');
  // JSONPath would be taken for plain keys, and an optional channel would then never have a value.
  const isJsonPath = /^\$\.|\[\d+]/.test(text);
  if (path.length <= MAX_DEPTH && !path.includes('') && !isJsonPath)
    return name(setting) === undefined ? undefined : path;
  return setting.refuseValue(
    'Write keys joined by dots, like ENERGY.Power or phases.0, or a list, like [ENERGY, Power].',
  );
};

/** A switch appears in a spec only when it is on, which keeps the manifest and every device's key folder small. */
function switches<Switch extends Key>(keys: Keys, ...wanted: Switch[]): Partial<Record<Switch, true>> {
  const on = wanted.filter((key) => keys.optional(key, flag, false));
  return Object.fromEntries(on.map((key) => [key, true])) as Partial<Record<Switch, true>>;
}

function readSpec(keys: Keys, name: string, type: Type): ChannelSpec | undefined {
  switch (type) {
    case 'number': {
      const [range, on] = [readRange(keys), switches(keys, 'variance', 'clip')];
      return range && { name, type, ...range, ...on };
    }
    case 'boolean':
      return { name, type };
    case 'category':
      return whole({ name, type, categories: keys.required('categories', categories, '[heat, cool, off]') });
    case 'histogram':
      return whole({ name, type, edges: readEdges(keys), ...switches(keys, 'clip') });
    case 'vector': {
      const length = keys.required('length', wholeNumber(1, MAX_SYMBOLS - 1), '100');
      const [range, weighting, on] = [readRange(keys), readWeighting(keys), switches(keys, 'clip')];
      return range && weighting && whole({ name, type, length, ...range, ...weighting, ...on });
    }
  }
}

const unit: Reader<string> = (setting) =>
  textOf(setting).length > MAX_UNIT_LENGTH
    ? setting.refuseValue(`Write a unit like kWh, in at most ${MAX_UNIT_LENGTH} characters.`)
    : name(setting);

/** Like a switch, each of these appears in a spec only where it departs from the default. */
function readTaking(keys: Keys, spec: ChannelSpec | undefined): Pick<ChannelBasics, 'take' | 'holdMs'> | undefined {
  const take = keys.optional('take', oneOf(TAKES), 'latest');
  const holdMs = keys.optional('hold', duration(MAX_HOLD_MS), undefined);
  if (!spec || !take) return undefined;
  if (take === 'latest') return holdMs ? { holdMs } : {};
  if (spec.type !== 'number' && !(spec.type === 'histogram' && take === 'mean')) {
    return keys
      .at('take')
      .refuse(`is ${take}, which a ${spec.type} channel cannot have. Remove it, or use type: number.`);
  }
  if (take === 'mean' || spec.type !== 'number') return { take, ...(holdMs && { holdMs }) };
  if (holdMs) return keys.at('hold').refuse(`would count an amount again with take: ${take}. Remove it.`);
  if (isBelow('0', spec.min)) {
    return keys.at('min').refuse(`is ${spec.min}, but with take: ${take} a round may have nothing. Use min: 0.`);
  }
  if (!isBelow('0', spec.max)) {
    return keys
      .at('max')
      .refuse(`is ${spec.max}, but with take: ${take} it is the most in one round. Use one above 0.`);
  }
  return { take };
}

function readChannel(setting: Setting, name: string, devices: number): ChannelSpec | undefined {
  const { value } = setting.tree;
  const typeText = value instanceof Map ? value.get('type')?.value : undefined;
  const stated = TYPES.find((type) => typeof typeText === 'string' && type === typeText.trim().toLowerCase());
  const keys = Section.of<Key>(
    setting,
    [...SHARED_KEYS, ...(stated ? OWN_KEYS[stated] : ANY_OWN_KEY)],
    CHANNEL_EXAMPLE,
  );
  if (!keys) return undefined;

  const type = keys.required('type', oneOf(TYPES), 'number');
  const path = keys.optional('source', source, undefined);
  const on = switches(keys, 'optional');
  const spec = type && readSpec(keys, name, type);
  const taking = readTaking(keys, spec);
  const label = keys.optional('unit', unit, undefined);
  if (!spec || !taking || !setting.attempt(() => channelType(spec).summands(spec, devices), '')) return undefined;
  return { ...spec, ...on, ...(path && { source: path }), ...taking, ...(label && { unit: label }) };
}

export function readChannels(setting: Setting, devices: number): ChannelSpec[] | undefined {
  const { value } = setting.tree;
  if (!(value instanceof Map))
    return setting.refuseValue(`Give each channel's name as a key, like ${CHANNELS_EXAMPLE}.`);
  if (value.size === 0 || value.size > MAX_CHANNELS) {
    return setting.refuse(`has ${grouped(value.size)} channels. Give from 1 to ${grouped(MAX_CHANNELS)}.`);
  }
  const specs = [...value].map(([key, tree]) => {
    name(setting.child({ value: key, line: tree.line }, "a channel's name"));
    return readChannel(setting.child(tree, `channel ${quote(key)}`), key, devices);
  });
  return specs.every((spec) => spec !== undefined) ? specs : undefined;
}
