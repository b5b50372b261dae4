// Reads the server's address, and the relays with their addresses and devices.
import { formatAddress } from '../../wire/address.js';
import type { Address, Fleet, FleetRelay } from '../fleet.js';
import { foldName, grouped, quote } from '../../text/wording.js';
import { NameRegister } from './name-register.js';
import { Section, type Setting, whole } from './setting.js';
import { address, DEFAULT_PORT, every, items, oneOf, textOf, wholeNumber } from './values.js';

export const MAX_DEVICES = 1_000_000;
export const MAX_RELAYS = 10_000;

const LOOPBACK = '127.0.0.1';
const RELAY_EXAMPLE = '{ name: north, devices: 4 }';
export const RELAYS_EXAMPLE = `[${RELAY_EXAMPLE}, { name: south, devices: 4 }]`;

export function defaultServer(): Fleet['server'] {
  return { address: { host: LOOPBACK, port: DEFAULT_PORT }, broker: 'embedded' };
}

export function readServer(setting: Setting): Fleet['server'] | undefined {
  const usual = defaultServer();
  if (setting.tree.value === null) return usual;
  const section = Section.of(setting, ['address', 'broker'], '{ address: hub.local:8883 }');
  if (!section) return undefined;
  return whole({
    address: section.optional('address', address, usual.address),
    broker: section.optional('broker', oneOf(['embedded', 'external'] as const), usual.broker),
  });
}

/** A relay as far as it could be read. */
interface Draft {
  name?: string;
  address?: Address;
  devices?: number | string[];
  addressSetting?: Setting;
}

function readDevices(setting: Setting, owner: string, names: NameRegister): Draft['devices'] {
  if (/^[+-]?\d[\d._e]*$/.test(textOf(setting))) return wholeNumber(1, MAX_DEVICES)(setting);
  const example = '[kitchen, hall], or a count like 4';
  const listed = items(setting, { min: 1, max: MAX_DEVICES }, example, (place) => `device ${place} of ${owner}`);
  // A bad name leaves the cluster's size known, so the fleet's shape can still be checked.
  return listed && (every(listed, names.claim) ?? listed.map(textOf));
}

function readRelay(placed: Setting, index: number, names: NameRegister): Draft {
  const given = placed.tree.value instanceof Map ? placed.tree.value.get('name')?.value : undefined;
  const setting = typeof given === 'string' ? placed.child(placed.tree, `relay ${quote(given)}`) : placed;
  const section = Section.of(setting, ['name', 'address', 'devices'], RELAY_EXAMPLE);
  if (!section) return {};
  return {
    name: section.required(
      'name',
      ({ tree }) => names.claim(placed.child(tree, `the name of ${placed.label}`)),
      'north',
    ),
    address: section.optional('address', address, { host: LOOPBACK, port: DEFAULT_PORT + 1 + index }),
    devices: section.required('devices', (devices) => readDevices(devices, setting.label, names), '4'),
    addressSetting: section.at('address'),
  };
}

/** Counted devices of two relays cannot share a name, so a million of them need not be registered one by one. */
function checkCountedNames(drafts: Draft[], names: NameRegister): void {
  const counts = new Map<string, number>();
  for (const { name, devices } of drafts) if (name && typeof devices === 'number') counts.set(foldName(name), devices);
  if (counts.size === 0) return;
  for (const [name, setting] of names.claimed()) {
    const [, relay = '', place] = /^(.+)-([1-9]\d*)$/.exec(name) ?? [];
    if (Number(place) <= (counts.get(relay) ?? 0)) {
      setting.refuseValue(`A counted device of relay ${quote(relay)} has that name too. Rename it.`);
    }
  }
}

function checkListeners(drafts: Draft[], server: Address | undefined): void {
  const socketOf = ({ host, port }: Address): string => `${host === 'localhost' ? LOOPBACK : host} ${port}`;
  const owners = new Map(server && [[socketOf(server), "the server's address"]]);
  for (const { address, addressSetting } of drafts) {
    if (!address || !addressSetting || address.port === 0) continue;
    const owner = owners.get(socketOf(address));
    if (owner === undefined) owners.set(socketOf(address), addressSetting.label);
    else addressSetting.refuse(`is ${formatAddress(address)}, the same as ${owner}. Give each its own host or port.`);
  }
}

function fleetRelay({ name, address, devices }: Draft): FleetRelay | undefined {
  const named = typeof devices === 'number' ? Array.from({ length: devices }, (_, i) => `${name}-${i + 1}`) : devices;
  return whole({ name, address, devices: named });
}

/** The cluster sizes can be known, and checked, even when a name or an address is wrong. */
export function readRelays(
  setting: Setting,
  server: Address | undefined,
): { clusters: number[]; relays?: FleetRelay[] } | undefined {
  const names = new NameRegister();
  const listed = items(setting, { min: 1, max: MAX_RELAYS }, RELAYS_EXAMPLE, (place) => `relay ${place}`);
  if (!listed) return undefined;
  const drafts = listed.map((relay, index) => readRelay(relay, index, names));
  checkCountedNames(drafts, names);
  checkListeners(drafts, server);

  const clusters = drafts.map(({ devices }) => (Array.isArray(devices) ? devices.length : devices));
  if (!clusters.every((size) => size !== undefined)) return undefined;
  const total = clusters.reduce((sum, size) => sum + size);
  if (total > MAX_DEVICES) {
    return setting.refuse(
      `hold ${grouped(total)} devices, but a fleet has at most ${grouped(MAX_DEVICES)}. Split it into several fleets.`,
    );
  }
  const relays = drafts.map(fleetRelay);
  return relays.every((relay) => relay !== undefined) ? { clusters, relays } : { clusters };
}
