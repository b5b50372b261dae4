// Who is told what. A link key goes to the two ends of its link, a signing key to its relay, and the attendance key to
// the relays. None goes anywhere else.
import { randomBytes } from 'node:crypto';
import { clusterSizes, type Address } from '../../protocol/fleet/fleet.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { linkIdentity, topic, type Role } from '../../protocol/wire/names.js';
import type { BatchTerms, Member, NodeKeys, ParentLink } from '../../protocol/batch/node-keys.js';
import { ATTENDANCE_KEY_BYTES, publicKeysOf, SIGNING_KEY_BYTES } from '../../protocol/batch/relay-secrets.js';

export const LINK_KEY_BYTES = 32;

function drawKey(bytes: number): string {
  const key = randomBytes(bytes);
  const hex = key.toString('hex');
  key.fill(0);
  return hex;
}

function newMember(name: string): Member {
  return { name, psk: drawKey(LINK_KEY_BYTES) };
}

function termsOf(manifest: Manifest, batch: string): BatchTerms {
  const { fleet, lineage, sequence, takeover, firstRound, rounds, prime, layout } = manifest;
  const { name, recovery, periodMs, deadlineMs, graceMs } = fleet;
  return {
    batch,
    fleet: name,
    lineage,
    sequence,
    takeover,
    firstRound,
    rounds,
    prime,
    symbols: layout.symbols,
    recovery,
    periodMs,
    deadlineMs,
    graceMs,
  };
}

/** The contents of every node.json, with fresh keys. One cluster is in memory at a time, and the server comes last. */
export function* drawNodeKeys(manifest: Manifest, batch: string): Generator<NodeKeys> {
  const { fleet, design } = manifest;
  const { noise, ...layout } = manifest.layout;
  const terms = termsOf(manifest, batch);
  const timekeeping = { align: fleet.align, backlogMs: fleet.backlogMs };
  const { checked } = manifest;
  const signingKeys = checked && fleet.recovery ? fleet.relays.map(() => drawKey(SIGNING_KEY_BYTES)) : null;
  const checking = { checked, publicKeys: signingKeys && publicKeysOf(signingKeys) };
  const attendanceKey = fleet.attendance === 'private' ? drawKey(ATTENDANCE_KEY_BYTES) : null;
  const link = (role: Role, { name, psk }: Member, address: Address): ParentLink => ({
    address,
    identity: linkIdentity(role, name, batch),
    psk,
  });

  const relays: Member[] = [];
  for (const [index, relay] of fleet.relays.entries()) {
    const members = relay.devices.map(newMember);
    for (const member of members) {
      const { name } = member;
      yield {
        role: 'device',
        name,
        ...terms,
        layout,
        parent: link('device', member, relay.address),
        topics: { up: topic(fleet.name, 'device', name, 'up'), down: topic(fleet.name, 'device', name, 'down') },
        clusterSize: members.length,
      };
    }
    const own = newMember(relay.name);
    relays.push(own);
    yield {
      role: 'relay',
      name: relay.name,
      ...terms,
      ...timekeeping,
      ...checking,
      index,
      clusterSizes: clusterSizes(fleet),
      sourceKeyRate: design.sourceKeyRate,
      omega: fleet.recovery && design.name === 'cyclic' ? design.omega! : null,
      minDevices: fleet.minDevices,
      attendance: fleet.attendance,
      quietAfterMs: fleet.quietAfterMs,
      signingKey: signingKeys?.[index] ?? null,
      attendanceKey,
      noiseRow: fleet.recovery && noise !== undefined,
      address: relay.address,
      parent: link('relay', own, fleet.server.address),
      members,
    };
  }

  const external = fleet.server.broker === 'external';
  yield {
    role: 'server',
    name: 'server',
    ...terms,
    ...timekeeping,
    ...checking,
    parent: external ? link('server', newMember('server'), fleet.server.address) : null,
    members: external ? [] : relays,
  };
}
