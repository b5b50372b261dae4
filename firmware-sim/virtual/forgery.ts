// Rosters that no sound server announces, made with no more than a server knows.
import { SIGNATURE_BYTES, wrappedSetBytes } from '../../protocol/batch/relay-secrets.js';
import { clusterSizes, type Fleet } from '../../protocol/fleet/fleet.js';
import { packHeadings, unpackHeadings, type Headings } from '../../protocol/wire/heading.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { packRoster, packSet, splitByCluster, unpackRoster, type Roster } from '../../protocol/wire/roster.js';
import { invariant } from '../../scheme/error.js';
import type { Chance } from '../chance.js';
import { packedRoster, type RosterMessage } from '../checkers/evidence.js';

function withHeadings(
  real: MessageOf<'headedRoster'>,
  fleet: Fleet,
  change: (headings: Headings) => void,
): RosterMessage {
  const clusters = { clusterSizes: clusterSizes(fleet), attendance: fleet.attendance };
  const headings = unpackHeadings(packedRoster(real), clusters);
  invariant(headings, "the server's roster can be read");
  change(headings);
  const { relays, devices } = packHeadings(headings, clusters);
  return { ...real, relays, headings: devices };
}

function withSets(real: MessageOf<'roster'>, fleet: Fleet, change: (roster: Roster) => void): RosterMessage {
  const roster = unpackRoster(real, clusterSizes(fleet));
  invariant(roster, "the server's roster can be read");
  change(roster);
  roster.relays.set(splitByCluster(roster.devices, clusterSizes(fleet)).map((set) => Number(set.includes(1))));
  return { ...real, ...packRoster(roster) };
}

/** Mostly the real roster less one cluster or device, which the two answers would expose. Sometimes that one alone. */
export function secondRoster(real: RosterMessage, fleet: Fleet, chance: Chance): RosterMessage {
  const alone = chance.happens(0.25);
  if (real.type === 'headedRoster') {
    return withHeadings(real, fleet, (headings) => {
      const victim = chance.pick([...headings.keys()]);
      for (const place of [...headings.keys()]) if ((place === victim) !== alone) headings.delete(place);
    });
  }
  return withSets(real, fleet, ({ devices }) => {
    const victim = chance.pick([...devices.keys()].filter((device) => devices[device]));
    if (alone) devices.fill(0);
    devices[victim] = Number(alone);
  });
}

/** One real heading, and every other cluster stated as whole, so that a few devices seem to reach `minDevices`. */
export function paddedRoster(real: RosterMessage, fleet: Fleet, chance: Chance): RosterMessage {
  if (real.type === 'roster') return withSets(real, fleet, ({ devices }) => devices.fill(1));
  return withHeadings(real, fleet, (headings) => {
    const victim = chance.pick([...headings.keys()]);
    for (const [place, count] of clusterSizes(fleet).entries()) {
      const set = Buffer.alloc(wrappedSetBytes(count, fleet.attendance));
      set.set(packSet(new Uint8Array(count).fill(1)));
      const signature = headings.get(place)?.signature ?? new Uint8Array(SIGNATURE_BYTES);
      if (place !== victim) headings.set(place, { count, set, signature });
    }
  });
}
