// Who is told what. Each link key made here goes to the two ends of its link and nowhere else.
import { randomBytes } from 'node:crypto';
import { clusterSizes, type Address } from '../../protocol/fleet/fleet.js';
import type { Manifest } from '../../protocol/batch/manifest.js';
import { linkIdentity, topic, type Role } from '../../protocol/wire/names.js';
import type { BatchTerms, Member, NodeKeys, ParentLink } from '../../protocol/batch/node-keys.js';

const LINK_KEY_BYTES = 32;

function newMember(name: string): Member {
  const key = randomBytes(LINK_KEY_BYTES);
  const psk = key.toString('hex');
  key.fill(0);
  return { name, psk };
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

/** The contents of every node.json, with fresh link keys. One cluster is in memory at a time, and the server comes last. */
export function* drawNodeKeys(manifest: Manifest, batch: string): Generator<NodeKeys> {
  const { fleet, layout, design } = manifest;
  const terms = termsOf(manifest, batch);
  const timekeeping = { align: fleet.align, backlogMs: fleet.backlogMs };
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
      index,
      clusterSizes: clusterSizes(fleet),
      sourceKeyRate: design.sourceKeyRate,
      omega: fleet.recovery && design.name === 'cyclic' ? design.omega! : null,
      minDevices: fleet.minDevices,
      attendance: fleet.attendance,
      quietAfterMs: fleet.quietAfterMs,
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
    parent: external ? link('server', newMember('server'), fleet.server.address) : null,
    members: external ? [] : relays,
  };
}
