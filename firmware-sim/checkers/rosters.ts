import { unhandled, type MessageOf } from '../../protocol/wire/messages.js';
import { inSet, sameBytes, type Checker, type Scene, type Sending } from './checker.js';
import type { RoundEvidence } from './evidence.js';

type Roster = MessageOf<'roster'>;

/** What is wrong with a roster's size, or with what it says of the set of `relay`, or else of any relay. */
function objection(roster: Roster, { batch, evidence }: Sending, relay?: string): string | undefined {
  let size = 0;
  for (let device = 0; device < batch.places.size; device++) size += Number(inSet(roster.devices, device));
  if (size < batch.fleet.minDevices) return `has ${size} devices, fewer than minDevices`;
  let end = 0;
  for (const [place, { name, devices }] of batch.fleet.relays.entries()) {
    const first = (end += devices.length) - devices.length;
    const { sealed } = evidence.relay(name);
    if (!sealed || !inSet(roster.relays, place) || name !== (relay ?? name)) continue;
    if (devices.some((_, at) => inSet(roster.devices, first + at) !== inSet(sealed, at))) {
      return `misstates the set of relay ${name}`;
    }
  }
  return undefined;
}

/** A server announces one roster a round, and no roster is announced or answered that is too small or misstates a set. */
export function rosters(scene: Scene): Checker<'rosters'> {
  let announced = new WeakMap<RoundEvidence, Roster>();

  function checkAnnounced(roster: Roster, sending: Sending): void {
    const { round } = roster;
    const before = announced.get(sending.evidence);
    announced.set(sending.evidence, roster);
    if (!before) {
      const fault = objection(roster, sending);
      if (fault) scene.flag('sound-roster', `the server's roster for round ${round} ${fault}`);
    } else if (!sameBytes(before.devices, roster.devices) || !sameBytes(before.relays, roster.relays)) {
      scene.flag('one-roster', `the server announced two rosters in round ${round}`);
    }
  }

  function checkAnswered({ round, digest }: MessageOf<'answered'>, sending: Sending): void {
    const { from, evidence } = sending;
    if (evidence.relay(from.name).digest) return;
    const roster = evidence.rosters.get(Buffer.from(digest).toString('hex'));
    const fault = roster ? objection(roster, sending, from.name) : 'nobody announced';
    if (fault) scene.flag('sound-roster', `in round ${round} relay ${from.name} answered a roster that ${fault}`);
  }

  return {
    sent(message, sending) {
      switch (message.type) {
        case 'roster':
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
