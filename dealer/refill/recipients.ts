// Who gets a parcel and who a folder, and which relays pass on each device's parcel.
import type { Fleet } from '../../protocol/fleet/fleet.js';
import { nodeId, type FetchKey } from '../../protocol/parcels/documents.js';
import { quote } from '../../protocol/text/wording.js';
import type { Role } from '../../protocol/wire/names.js';
import { HushsumError } from '../../scheme/error.js';

/** A device may sleep through its move, so its old relay gets its parcels of this many batches. */
const BATCHES_AT_OLD_RELAY = 4;

/** What the dealer keeps of a node. */
export interface NodeRecord {
  node: string;
  /** c[t], for the last batch that was dealt. */
  chain: string;
  fetch: FetchKey;
  /** The relays that a device has moved from, each with the number of the last batch that goes there too. */
  formerRelays: { name: string; until: number }[];
}

export interface Recipient {
  role: Role;
  name: string;
  /** Undefined if the node gets fresh keys, in a folder that is carried. */
  record?: NodeRecord;
  formerRelays: NodeRecord['formerRelays'];
  /** A relay that is not in the batch, and only passes on its former devices' parcels. */
  leaving: boolean;
  /** For a relay, the devices whose parcels go through it. */
  devices: { name: string; member: boolean }[];
}

export interface Previous {
  fleet: Fleet;
  sequence: number;
  records: readonly NodeRecord[];
}

export function relaysByDevice(fleet: Fleet): Map<string, string> {
  return new Map(fleet.relays.flatMap(({ name, devices }) => devices.map((device) => [device, name] as const)));
}

/** The node id of `server`, a relay's or device's name, or its folder: `relays/NAME` or `devices/NAME`. */
function findNode(fleet: Fleet, given: string): string {
  const nodes: [Role, string][] = [
    ['server', 'server'],
    ...fleet.relays.flatMap(({ name, devices }): [Role, string][] => [
      ['relay', name],
      ...devices.map((device): [Role, string] => ['device', device]),
    ]),
  ];
  const [found, other] = nodes.filter(([role, name]) => name === given || `${role}s/${name}` === given);
  if (found && !other) return nodeId(...found);
  const cure = found
    ? `Write ${found[0]}s/${given} or ${other?.[0]}s/${given}`
    : 'Give "server", or the name of a relay or device that stays in the fleet';
  throw new HushsumError(
    `Cannot carry ${quote(given)}: the fleet file has ${found ? 'two nodes' : 'no node'} of that name. ${cure}.`,
    'bad-argument',
  );
}

/** Without `previous`, every node is carried. */
export function recipientsOf(fleet: Fleet, previous?: Previous, carry: readonly string[] = []): Recipient[] {
  const records = new Map(previous?.records.map((record) => [record.node, record]));
  for (const given of carry) records.delete(findNode(fleet, given));
  const sequence = (previous?.sequence ?? 0) + 1;
  const recipient = (role: Role, name: string, leaving = false): Recipient => ({
    role,
    name,
    record: records.get(nodeId(role, name)),
    formerRelays: [],
    leaving,
    devices: [],
  });
  const relays = new Map(
    fleet.relays.map(({ name, devices }) => [
      name,
      { ...recipient('relay', name), devices: devices.map((device) => ({ name: device, member: true })) },
    ]),
  );
  const before = relaysByDevice(previous?.fleet ?? fleet);

  const devices = [...relaysByDevice(fleet)].map(([name, relayName]) => {
    const device = recipient('device', name);
    const old = before.get(name) ?? relayName;
    const earlier = (device.record?.formerRelays ?? []).filter((former) => former.name !== old);
    const formers = device.record ? [...earlier, { name: old, until: sequence + BATCHES_AT_OLD_RELAY - 1 }] : [];
    for (const former of formers.filter((each) => each.name !== relayName && each.until >= sequence)) {
      const relay = relays.get(former.name) ?? recipient('relay', former.name, true);
      if (relay.leaving && !relay.record) continue;
      relays.set(former.name, relay);
      relay.devices.push({ name, member: false });
      device.formerRelays.push(former);
    }
    return device;
  });
  return [recipient('server', 'server'), ...relays.values(), ...devices];
}
