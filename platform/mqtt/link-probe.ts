// Tries a stopped node's keys against its parent, for `hushsum status`.
import { formatAddress } from '../../protocol/wire/address.js';
import type { Address } from '../../protocol/fleet/fleet.js';
import { eras, type NodeKeys } from '../../protocol/batch/node-keys.js';
import type { LinkFault } from './link-fault.js';
import { Link } from './link.js';
import { linkSettings, type LinkState } from './uplinks.js';

async function probe(address: Address, batches: NodeKeys[]): Promise<LinkState> {
  let link!: Link;
  const fault = await new Promise<LinkFault | null>((resolve) => {
    link = new Link(address, linkSettings(batches), {
      message: () => undefined,
      up: () => resolve(null),
      down: resolve,
    });
  });
  await link.close();
  return {
    address: formatAddress(address),
    connected: fault === null,
    fault,
    batches: batches.map(({ batch }) => batch),
  };
}

/**
 * Opens once each link that a node with these batches (oldest first) would keep, and publishes nothing.
 * Only for a node that is not running: an existing broker would drop the node's own connection for this one.
 */
export function probeLinks(batches: NodeKeys[], override?: Address): Promise<LinkState[]> {
  const groups = new Map<string, NodeKeys[]>();
  for (const [index, era] of eras(batches).entries()) {
    for (const keys of era.filter(({ parent }) => parent !== null)) {
      const name = `${formatAddress(override ?? keys.parent!.address)} ${index}`;
      groups.set(name, [keys, ...(groups.get(name) ?? [])]);
    }
  }
  return Promise.all([...groups.values()].map((group) => probe(override ?? group[0]!.parent!.address, group)));
}
