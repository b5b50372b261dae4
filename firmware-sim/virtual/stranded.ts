// Which nodes no parcel can reach. A node knows only its parent's address, so it is lost to the fleet once nobody there
// has a parcel for it. The simulated operator visits these nodes, and every other must catch up by itself.
import type { DealtBatch } from '../../dealer/deal/deal.js';
import type { Address, Fleet } from '../../protocol/fleet/fleet.js';
import { formatAddress } from '../../protocol/wire/address.js';
import { nodeFolder } from '../../protocol/wire/names.js';
import type { NodeId } from '../conditions.js';
import type { VirtualNode } from './node.js';
import type { Site } from './site.js';

export interface PastBatch extends DealtBatch {
  /** The folders that went by hand, by their path in a dealer's output. */
  carried: Set<string>;
  /** The server has lost its parcels, in a restore. */
  lost?: boolean;
}

interface Situation {
  batches: readonly PastBatch[];
  site: Site;
  round: number;
}

function addressOf({ role, name }: NodeId, fleet: Fleet): Address | undefined {
  return (role === 'server' ? fleet.server : fleet.relays.find((relay) => relay.name === name))?.address;
}

export function isStranded(node: VirtualNode, situation: Situation): boolean {
  const { batches, site, round } = situation;
  if (node.role === 'server' || node.sequence === batches.length) return false;
  const given = batches.findLastIndex(({ carried }) => carried.has(nodeFolder(node.role, node.name)));
  const [own, ...later] = batches.slice(Math.max(node.sequence - 1, given));
  if (!own) return false;
  const relay = own.manifest.fleet.relays.find(({ devices }) => node.role === 'device' && devices.includes(node.name));
  const parent = relay ? site.get({ role: 'relay', name: relay.name }) : site.server;
  const known = addressOf(parent, own.manifest.fleet);
  if (!known) return false;
  const hasBegun = (batch?: PastBatch): boolean =>
    batch !== undefined && later.slice(later.indexOf(batch)).some(({ manifest }) => manifest.firstRound <= round + 1);

  const addresses = later.map(({ manifest }) => addressOf(parent, manifest.fleet));
  const moved = later[addresses.findIndex((address) => address && formatAddress(address) !== formatAddress(known))];
  // A server that replaces a restored one knows only its newest address.
  if ((hasBegun(moved) || moved?.lost) && parent.running && !parent.broker?.listensAt(known)) return true;

  // A relay that leaves passes on one batch, while that has rounds left and if the server can get it there.
  const left = addresses.indexOf(undefined);
  return left >= 0 && (hasBegun(later[left + 1]) || later[left]?.lost === true || isStranded(parent, situation));
}
