import { unpackHeadings } from '../../protocol/wire/heading.js';
import { unhandled, type MessageOf } from '../../protocol/wire/messages.js';
import { packSet, rosterDigest, splitByCluster, unpackRoster } from '../../protocol/wire/roster.js';
import { inSet, sameBytes, type Checker, type Scene, type Sending } from './checker.js';
import { packedRoster, type RosterMessage, type RoundEvidence } from './evidence.js';
import type { KnownBatch } from './known-batch.js';

/** What a roster says of each relay in it: a packed set, or null for what is no set of that relay and round. */
function statedSets(roster: RosterMessage, batch: KnownBatch): [relay: string, set: Uint8Array | null][] {
  const { relays, attendance } = batch.fleet;
  const clusterSizes = relays.map(({ devices }) => devices.length);
  const named = [...relays.entries()].filter(([place]) => inSet(roster.relays, place));
  if (roster.type === 'roster') {
    const devices = unpackRoster(roster, clusterSizes)?.devices;
    const sets = devices ? splitByCluster(devices, clusterSizes).map(packSet) : [];
    return named.map(([place, { name }]) => [name, sets[place] ?? null]);
  }
  const headings = unpackHeadings(packedRoster(roster), { clusterSizes, attendance });
  return named.map(([place, { name }]) => [name, batch.plainSet(name, roster.round, headings?.get(place)?.set)]);
}

/** What is wrong with a roster's size, or with what it says of the set of `relay`, or else of any relay. */
function objection(roster: RosterMessage, { batch, evidence }: Sending, relay?: string): string | undefined {
  let size = 0;
  for (const [name, stated] of statedSets(roster, batch)) {
    const { sealed } = evidence.relay(name);
    if (name === (relay ?? name) && !(stated && sealed && sameBytes(stated, sealed))) {
      return `misstates the set of relay ${name}`;
    }
    size += batch.membersIn(name, stated).length;
  }
  return size < batch.fleet.minDevices ? `has ${size} devices, fewer than minDevices` : undefined;
}

/**
 * A server announces one roster a round, and no roster is announced or answered that is too small or misstates a set.
 * Where headings are signed, a relay can tell that of every set, and not only of its own.
 */
export function rosters(scene: Scene): Checker<'rosters'> {
  let announced = new WeakMap<RoundEvidence, Uint8Array>();
  /** The server's own rosters, across restores, and the first of them to be answered. */
  const genuine = new WeakMap<RoundEvidence, { digests: Uint8Array[]; answered?: Uint8Array }>();

  function checkAnnounced(roster: RosterMessage, sending: Sending): void {
    const { round } = roster;
    const { evidence } = sending;
    const [before, digest] = [announced.get(evidence), rosterDigest(packedRoster(roster))];
    if (before && sameBytes(before, digest)) return;
    announced.set(evidence, digest);
    const known = genuine.get(evidence) ?? { digests: [] };
    genuine.set(evidence, { ...known, digests: [...known.digests, digest] });
    if (before) return scene.flag('one-roster', `the server announced two rosters in round ${round}`);
    const fault = objection(roster, sending);
    if (fault) scene.flag('sound-roster', `the server's roster for round ${round} ${fault}`);
    if (known.answered && !sameBytes(known.answered, digest)) {
      scene.flag(
        'one-roster',
        `a restored server announced another roster for round ${round}, which had been answered`,
      );
    }
  }

  function checkAnswered({ round, digest }: MessageOf<'answered'>, sending: Sending): void {
    const { from, batch, evidence } = sending;
    if (evidence.relay(from.name).digest) return;
    const roster = evidence.rosters.get(Buffer.from(digest).toString('hex'));
    const fault = roster
      ? objection(roster, sending, roster.type === 'roster' ? from.name : undefined)
      : 'nobody announced';
    if (fault) scene.flag('sound-roster', `in round ${round} relay ${from.name} answered a roster that ${fault}`);
    const known = genuine.get(evidence);
    if (!known?.digests.some((each) => sameBytes(each, digest))) return;
    known.answered ??= digest;
    if (batch.fleet.align && !sameBytes(known.answered, digest)) {
      scene.flag('one-roster', `the rosters of two starts of the server were answered in round ${round}`);
    }
  }

  return {
    sent(message, sending) {
      switch (message.type) {
        case 'roster':
        case 'headedRoster':
          return checkAnnounced(message, sending);
        case 'answered':
          return checkAnswered(message, sending);
        default:
          unhandled(message);
      }
    },
    // A copy cannot know of a roster that no relay saw. The relays' own rule covers that case.
    serverRestored: () => (announced = new WeakMap()),
  };
}
