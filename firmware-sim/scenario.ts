// Reads a scenario file: links, rates of faults, and a script of events.
import { Problems } from '../protocol/fleet/settings/problems.js';
import { Section, Setting, whole, type Reader } from '../protocol/fleet/settings/setting.js';
import { duration, every, flag, items, oneOf, textOf, wholeNumber } from '../protocol/fleet/settings/values.js';
import { treeOfYaml } from '../protocol/fleet/settings/yaml-tree.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import { decodeText } from '../protocol/text/decode.js';
import { HOUR_MS, MINUTE_MS } from '../protocol/text/duration.js';
import { HushsumError } from '../scheme/error.js';
import { CALM, PROFILE_NAMES, PROFILES, type Conditions, type LinkConditions } from './conditions.js';
import { instant, readScript } from './scenario-script.js';

export const MAX_SCENARIO_BYTES = 2 ** 20;

const MAX_BATCH_ROUNDS = 100_000;
const MAX_FLASH_BYTES = 2 ** 32;
const MAX_DRIFT = 0.1;
const BIT_RATES = { '': 1, k: 1e3, m: 1e6, g: 1e9 };
const MIN_BITS_PER_SECOND = 100;

const LINK_KEYS = ['profile', 'loss', 'burstLoss', 'burst', 'delay', 'jitter', 'duplicate', 'bandwidth'] as const;
const KEYS = [
  ...LINK_KEYS,
  ...(['deviceLinks', 'relayLinks', 'dropout', 'crash', 'aim', 'kills', 'downtime'] as const),
  ...(['sync', 'drift', 'pushing', 'flashBytes', 'batchRounds', 'parcels', 'dealerCrash', 'events'] as const),
];

const probability: Reader<number> = (setting) => {
  const [, digits, percent] = /^((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?) ?(%?)$/i.exec(textOf(setting)) ?? [];
  const value = Number(digits) / (percent ? 100 : 1);
  return value <= 1 ? value : setting.refuseValue('Give a probability from 0 to 1, like 0.1 or 10%.');
};

const drift: Reader<number> = (setting) => {
  const [, ppm] = /^(\d+(?:\.\d+)?) ?ppm$/.exec(textOf(setting)) ?? [];
  const share = Number(ppm) / 1e6;
  return share <= MAX_DRIFT ? share : setting.refuseValue('Give parts per million, up to 100000, like 50ppm.');
};

const bandwidth: Reader<number> = (setting) => {
  if (textOf(setting) === 'unlimited') return Infinity;
  const [, digits, prefix = ''] = /^(\d+(?:\.\d+)?) ?([kKmMgG]?)(?:bit\/s|bit|bps)$/.exec(textOf(setting)) ?? [];
  const rate = Number(digits) * BIT_RATES[prefix.toLowerCase() as keyof typeof BIT_RATES];
  if (rate >= MIN_BITS_PER_SECOND) return rate;
  return setting.refuseValue(
    `Give at least ${MIN_BITS_PER_SECOND} bits a second, like 20kbit/s or 1.5Mbit/s, or unlimited.`,
  );
};

const downtime: Reader<[number, number]> = (setting) => {
  const ends = Array.isArray(setting.tree.value)
    ? items(setting, { min: 2, max: 2 }, '[1s, 10s]', () => 'downtime')
    : [setting];
  const [shortest, longest = shortest] = every(ends, duration(HOUR_MS)) ?? [];
  if (shortest === undefined || longest === undefined) return undefined;
  return shortest <= longest
    ? [shortest, longest]
    : setting.refuse('has its longer end first. Write it like [1s, 10s].');
};

/** A profile replaces `base`, and single keys override either. */
function readLink(
  section: Pick<Section<(typeof LINK_KEYS)[number]>, 'optional'>,
  base: LinkConditions,
): LinkConditions | undefined {
  const profile = section.optional('profile', oneOf(PROFILE_NAMES), undefined);
  const link = profile ? PROFILES[profile] : base;
  return whole({
    loss: section.optional('loss', probability, link.loss),
    burstLoss: section.optional('burstLoss', probability, link.burstLoss),
    burstMs: section.optional('burst', duration(HOUR_MS), link.burstMs),
    delayMs: section.optional('delay', duration(MINUTE_MS), link.delayMs),
    jitterMs: section.optional('jitter', instant(MINUTE_MS), link.jitterMs),
    duplicate: section.optional('duplicate', probability, link.duplicate),
    bitsPerSecond: section.optional('bandwidth', bandwidth, link.bitsPerSecond),
  });
}

function readConditions(file: Setting, fleet: Fleet): Conditions | undefined {
  const { value } = file.tree;
  if (!(value instanceof Map)) return file.refuseValue('Write keys like "loss: 0.1", one a line.');
  const section = new Section(file, value, KEYS, (key) => key);
  const both = readLink(section, PROFILES.default) ?? PROFILES.default;
  const hop: Reader<LinkConditions> = (setting) => {
    const keys = Section.of(setting, LINK_KEYS, '{ profile: wifi, loss: 0.1 }');
    return keys && readLink(keys, both);
  };
  const conditions = whole({
    links: whole({
      device: section.optional('deviceLinks', hop, both),
      relay: section.optional('relayLinks', hop, both),
    }),
    dropout: section.optional('dropout', probability, CALM.dropout),
    crash: section.optional('crash', probability, CALM.crash),
    aim: section.optional('aim', probability, CALM.aim),
    kills: section.optional('kills', probability, CALM.kills),
    downtimeMs: section.optional('downtime', downtime, CALM.downtimeMs),
    syncMs: section.optional('sync', duration(MINUTE_MS), CALM.syncMs),
    drift: section.optional('drift', drift, CALM.drift),
    pushing: section.optional('pushing', probability, CALM.pushing),
    parcels: section.optional('parcels', flag, CALM.parcels),
    dealerCrash: section.optional('dealerCrash', probability, CALM.dealerCrash),
    script: section.optional('events', (events) => readScript(events, fleet), []),
  });
  const flashBytes = section.optional('flashBytes', wholeNumber(0, MAX_FLASH_BYTES), undefined);
  const batchRounds = section.optional('batchRounds', wholeNumber(1, MAX_BATCH_ROUNDS), undefined);
  return conditions && { ...conditions, flashBytes, batchRounds };
}

/** Throws one `HushsumError` that lists every problem with its line. Names are checked against `fleet`. */
export function parseScenario(source: string | Uint8Array, fileName: string, fleet: Fleet): Conditions {
  const problems = new Problems(fileName);
  const decode = (): string => (typeof source === 'string' ? source : decodeText(source).text);
  const text = new Setting({ value: null }, '', problems).attempt(decode, '');
  const conditions =
    text === undefined
      ? undefined
      : readConditions(new Setting(treeOfYaml(text, problems), 'the scenario', problems), fleet);
  if (!conditions || problems.count > 0) throw new HushsumError(problems.describe(), 'bad-file');
  return conditions;
}
