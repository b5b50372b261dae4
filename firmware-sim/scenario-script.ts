// Reads the `events` of a scenario file.
import { DAY_MS, parseDuration } from '../protocol/text/duration.js';
import { Section, whole, type Reader, type Setting } from '../protocol/fleet/settings/setting.js';
import { suggest } from '../protocol/fleet/settings/suggestion.js';
import { duration, every, flag, items, name, oneOf, textOf, wholeNumber } from '../protocol/fleet/settings/values.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import { foldName, listNames } from '../protocol/text/wording.js';
import { MAX_SIMULATED_ROUNDS, OUTAGES, type NodeId, type Outage, type ScriptedFault } from './conditions.js';
import { withPeriod } from './simulation.js';

const MAX_EVENTS = 1000;
const MAX_NAMES = 100_000;
const MAX_OUTAGE_MS = 30 * DAY_MS;
const MAX_STEP_MS = 3650 * DAY_MS;

const FAULTS = [
  ...OUTAGES,
  'restore',
  'second-roster',
  'padded-roster',
  'absurd-round',
  'clock-step',
  'replace',
  'join',
] as const;
const KEYS = ['fault', 'from', 'after', 'to', 'for', 'server', 'relays', 'devices', 'copy', 'by', 'name'] as const;
type Key = (typeof KEYS)[number];

/** The keys that each fault takes besides `fault`, `from` and `after`. */
const TAKES: Record<(typeof FAULTS)[number], Key[]> = {
  down: ['to', 'for', 'server', 'relays', 'devices'],
  partition: ['to', 'for', 'server', 'relays', 'devices'],
  'full-disk': ['to', 'for', 'server', 'relays', 'devices'],
  pause: ['to', 'for', 'server', 'relays', 'devices'],
  'no-reading': ['to', 'for', 'devices'],
  'meter-reset': ['devices'],
  'meter-zero': ['to', 'for', 'devices'],
  'broken-firmware': ['to', 'for', 'devices'],
  replace: ['for', 'relays', 'devices'],
  join: ['relays', 'name'],
  'clock-step': ['by'],
  sleep: ['to', 'for', 'devices'],
  restore: ['copy'],
  'second-roster': ['to'],
  'padded-roster': ['to'],
  'absurd-round': ['to'],
};

/** A round's number, or the time from the first round to it. */
function roundIn(fleet: Fleet): Reader<number> {
  const periodMs = withPeriod(fleet).periodMs ?? Infinity;
  return (setting) => {
    if (!/^[\d.]+ ?[a-z]/i.test(textOf(setting))) return wholeNumber(1, MAX_SIMULATED_ROUNDS)(setting);
    const ms = instant((MAX_SIMULATED_ROUNDS - 1) * periodMs)(setting);
    return ms === undefined ? undefined : 1 + Math.ceil(ms / periodMs);
  };
}

/** A duration that may be zero. */
export function instant(maxMs: number): Reader<number> {
  return (setting) => {
    const text = textOf(setting);
    const ms = text === '' ? NaN : setting.attempt(() => parseDuration(text));
    return ms === undefined || ms === 0 ? ms : duration(maxMs)(setting);
  };
}

const clockStep: Reader<number> = (setting) => {
  const text = textOf(setting);
  const ms = setting.attempt(() => parseDuration(text.replace(/^[+-]/, '')));
  if (ms === undefined) return undefined;
  if (!(ms > 0 && ms <= MAX_STEP_MS)) return setting.refuseValue('Give a step of up to 3650d, like 2h or -10m.');
  return text.startsWith('-') ? -ms : ms;
};

/** One name or a list of them. */
function members(role: 'relay' | 'device', names: string[]): Reader<NodeId[]> {
  const known = new Set(names);
  const member: Reader<NodeId> = (setting) => {
    const text = name(setting);
    if (text === undefined) return undefined;
    if (known.has(text)) return { role, name: text };
    const meant = suggest(text, names);
    return setting.refuseValue(
      `The fleet has no such ${role}. ${meant ? `Did you mean ${meant}?` : `It has ${listNames(names)}.`}`,
    );
  };
  return (setting) => {
    if (!Array.isArray(setting.tree.value)) return every([setting], member);
    const label = (place: number): string => `name ${place} in ${setting.label}`;
    return every(items(setting, { min: 1, max: MAX_NAMES }, `[${names[0]}]`, label), member);
  };
}

export function readScript(events: Setting, fleet: Fleet): ScriptedFault[] | undefined {
  const relays = members(
    'relay',
    fleet.relays.map((relay) => relay.name),
  );
  const devices = members(
    'device',
    fleet.relays.flatMap((relay) => relay.devices),
  );

  const taken = new Set(fleet.relays.flatMap((relay) => relay.devices.map(foldName)));
  const newDevice: Reader<string> = (setting) => {
    const text = name(setting);
    if (text === undefined) return undefined;
    if (taken.has(foldName(text))) return setting.refuseValue('The fleet has such a device already. Give a new name.');
    taken.add(foldName(text));
    return text;
  };

  function readNodes(section: Section<Key>, fault: Outage | 'replace'): NodeId[] | undefined {
    const named = whole({
      server: section.optional('server', flag, false),
      relays: section.optional('relays', relays, []),
      devices: section.optional('devices', devices, []),
    });
    if (!named) return undefined;
    const nodes = [...named.relays, ...named.devices];
    if (named.server) nodes.push({ role: 'server', name: 'server' });
    if (nodes.length > 0) return nodes;
    return section.setting.refuse(
      `names no node. Add ${TAKES[fault].includes('server') ? 'relays, devices or server: true' : TAKES[fault].includes('relays') ? 'relays or devices' : 'devices'}.`,
    );
  }

  const readEvent: Reader<ScriptedFault> = (setting) => {
    const section = Section.of(setting, KEYS, '{ fault: down, relays: [r1], from: 5, to: 8 }');
    if (!section) return undefined;
    const fault = section.required('fault', oneOf(FAULTS), 'down');
    const from = section.required('from', roundIn(fleet), '5');
    const afterMs = section.optional('after', instant(DAY_MS), 0);
    if (fault === undefined) return undefined;
    for (const key of KEYS.slice(KEYS.indexOf('to'))) {
      if (section.has(key) && !TAKES[fault].includes(key))
        section.at(key).refuse(`does not go with ${fault}. Remove it.`);
    }
    const to = section.optional('to', wholeNumber(from ?? 1, MAX_SIMULATED_ROUNDS), from);

    if (fault === 'restore') {
      if (from === 1) return section.at('from').refuseValue('A copy needs an earlier round. Use 2 or more.');
      const copy = section.required('copy', wholeNumber(1, (from ?? MAX_SIMULATED_ROUNDS) - 1), '1');
      return whole({ fault, from, afterMs, copy });
    }
    if (fault === 'join') {
      const [relay, second] = section.required('relays', relays, fleet.relays[0]?.name ?? '') ?? [];
      if (second) section.at('relays').refuse('names several relays. A device joins one.');
      return whole({
        fault,
        from,
        afterMs,
        relay: relay?.name,
        device: section.required('name', newDevice, 'home-31'),
      });
    }
    if (fault === 'replace') {
      const lasts = whole({ ms: section.optional('for', instant(MAX_OUTAGE_MS), 0) });
      return whole({ fault, from, afterMs, lasts, nodes: readNodes(section, fault) });
    }
    if (fault === 'clock-step') return whole({ fault, from, afterMs, byMs: section.required('by', clockStep, '-10m') });
    const forges = fault === 'second-roster' || fault === 'padded-roster';
    if (forges && !fleet.recovery) {
      return section.at('fault').refuseValue('There are no rosters without recovery. Remove the event.');
    }
    if (forges || fault === 'absurd-round') return whole({ fault, from, afterMs, to });
    if (section.has('to') && section.has('for')) setting.refuse('has both to and for. Keep one.');
    const lasts = section.has('for')
      ? whole({ ms: section.optional('for', duration(MAX_OUTAGE_MS), undefined) })
      : whole({ to });
    return whole({ fault, from, afterMs, lasts, nodes: readNodes(section, fault) });
  };

  const example = '[{ fault: down, relays: [r1], from: 5, to: 8 }]';
  return every(
    items(events, { min: 0, max: MAX_EVENTS }, example, (place) => `event ${place}`),
    readEvent,
  );
}
