import { formatAddress } from '../protocol/address.js';
import type { Address } from '../protocol/fleet.js';
import type { NodeKeys } from '../protocol/node-keys.js';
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
  return { address: formatAddress(address), connected: fault === null, fault };
}

/**
 * Connects once to each parent that the batches (oldest first) name, exactly as the node would, and publishes nothing.
 * Only for a node that is not running: an existing broker would drop the node's own connection for this one.
 */
export function probeLinks(batches: NodeKeys[], override?: Address): Promise<LinkState[]> {
  const groups = new Map<string, NodeKeys[]>();
  for (const keys of batches.filter(({ parent }) => parent !== null).reverse()) {
    const name = formatAddress(override ?? keys.parent!.address);
    groups.set(name, [...(groups.get(name) ?? []), keys]);
  }
  return Promise.all([...groups.values()].map((group) => probe(override ?? group[0]!.parent!.address, group)));
}
