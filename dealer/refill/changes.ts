// Says how a fleet file differs from the fleet that is running, before a refill makes it so.
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { nodeId } from '../../protocol/parcels/documents.js';
import { listNames, quote } from '../../protocol/text/wording.js';
import { formatAddress } from '../../protocol/wire/address.js';
import { formatDuration } from '../../protocol/text/duration.js';
import { relaysByDevice, type Recipient } from './recipients.js';

const differs = (a: unknown, b: unknown): boolean => JSON.stringify(a) !== JSON.stringify(b);

function line(label: string, names: Iterable<string>): string[] {
  const quoted = [...names].map((name) => quote(name));
  return quoted.length === 0 ? [] : [`${label}: ${listNames(quoted)}`];
}

function onlyIn(one: Map<string, unknown>, other: Map<string, unknown>): string[] {
  return [...one.keys()].filter((name) => !other.has(name));
}

function byName<Item extends { name: string }>(items: Item[]): Map<string, Item> {
  return new Map(items.map((item) => [item.name, item]));
}

function setting(key: string, fleet: Fleet): string {
  const value = fleet[key as keyof Fleet];
  if (key === 'server') return `${formatAddress(fleet.server.address)} (${fleet.server.broker})`;
  if (value === null) return key === 'periodMs' ? 'on-request' : 'none';
  return key.endsWith('Ms') ? formatDuration(Number(value)) : JSON.stringify(value).replaceAll('"', '');
}

/** One line for each kind of change. None if the fleet stays as it is. */
export function describeChanges(before: Fleet, after: Fleet): string[] {
  const [oldDevices, devices] = [relaysByDevice(before), relaysByDevice(after)];
  const [oldRelays, relays] = [byName(before.relays), byName(after.relays)];
  const [oldChannels, channels] = [byName(before.channels), byName(after.channels)];
  const moves = new Map<string, string[]>();
  for (const [device, relay] of devices) {
    if ((oldDevices.get(device) ?? relay) === relay) continue;
    if (!moves.has(relay)) moves.set(relay, []);
    moves.get(relay)?.push(device);
  }
  const settings = Object.keys(after).filter(
    (key) => key !== 'relays' && key !== 'channels' && setting(key, before) !== setting(key, after),
  );
  return [
    ...line('Relays that join', onlyIn(relays, oldRelays)),
    ...line('Relays that leave', onlyIn(oldRelays, relays)),
    ...after.relays.flatMap(({ name, address }) =>
      differs(oldRelays.get(name)?.address ?? address, address)
        ? [`Relay ${quote(name)} moves to ${formatAddress(address)}`]
        : [],
    ),
    ...line('Devices that join', onlyIn(devices, oldDevices)),
    ...line('Devices that leave', onlyIn(oldDevices, devices)),
    ...[...moves].flatMap(([relay, names]) => line(`Devices that move to relay ${quote(relay)}`, names)),
    ...line('Channels added', onlyIn(channels, oldChannels)),
    ...line('Channels removed', onlyIn(oldChannels, channels)),
    ...line(
      'Channels changed',
      after.channels
        .filter((channel) => differs(oldChannels.get(channel.name) ?? channel, channel))
        .map(({ name }) => name),
    ),
    ...settings.map((key) => `${key.replace(/Ms$/, '')}: ${setting(key, after)}, in place of ${setting(key, before)}`),
  ];
}

/** What a change leaves to the operator: the dealer hears of no revocation, and has no say over an address. */
export function cautionsFor(before: Fleet, after: Fleet, recipients: readonly Recipient[]): string[] {
  const carried = new Set(recipients.flatMap(({ role, name, record }) => (record ? [] : nodeId(role, name))));
  const [oldDevices, oldRelays] = [relaysByDevice(before), byName(before.relays)];
  const unguarded = [...relaysByDevice(after)].flatMap(([device, relay]) =>
    !carried.has(nodeId('device', device)) && (oldDevices.get(device) !== relay || carried.has(nodeId('relay', relay)))
      ? quote(device)
      : [],
  );
  const moving = [
    ...(differs(before.server.address, after.server.address) ? ['the server'] : []),
    ...after.relays.flatMap(({ name, address }) =>
      differs(oldRelays.get(name)?.address ?? address, address) ? `relay ${quote(name)}` : [],
    ),
  ];
  const about = (names: string[], text: string): string[] => (names.length > 0 ? [text] : []);
  return [
    ...about(
      unguarded,
      `A revocation stays in the folder of the relay where it was made. If you revoked ${listNames(unguarded)}, repeat that at the relay which serves this batch.`,
    ),
    ...about(
      moving,
      `Keep ${listNames(moving)} reachable at the old address until the batch begins. A node that lacks the batch then may need --carry.`,
    ),
  ];
}
