import { deviceCount } from '../../protocol/fleet/fleet.js';
import type { MessageOf } from '../../protocol/wire/messages.js';
import { inSet, sameBytes, type Checker, type Scene } from './checker.js';

/** A server announces one roster a round, and no roster is announced or answered that is too small or misstates a set. */
export function rosters(scene: Scene): Checker {
  const { fleet } = scene;
  const devices = deviceCount(fleet);
  const firstDevice = new Map<string, number>();
  fleet.relays.reduce((first, relay) => (firstDevice.set(relay.name, first), first + relay.devices.length), 0);
  let announced: MessageOf<'roster'> | undefined;

  function objection(roster: MessageOf<'roster'>, relays: string[]): string | undefined {
    let size = 0;
    for (let device = 0; device < devices; device++) size += Number(inSet(roster.devices, device));
    if (size < fleet.minDevices) return `has ${size} devices, fewer than minDevices`;
    for (const [place, { name, devices: cluster }] of fleet.relays.entries()) {
      const sealed = scene.round(roster.round)?.relay(name).sealed;
      if (!sealed || !inSet(roster.relays, place) || !relays.includes(name)) continue;
      const first = firstDevice.get(name)!;
      if (cluster.some((_, at) => inSet(roster.devices, first + at) !== inSet(sealed, at))) {
        return `misstates the set of relay ${name}`;
      }
    }
    return undefined;
  }

  function checkAnnounced(roster: MessageOf<'roster'>): void {
    const { round } = roster;
    if (announced?.round !== round) {
      const fault = objection(roster, [...firstDevice.keys()]);
      if (fault) scene.flag('sound-roster', `the server's roster for round ${round} ${fault}`);
    } else if (!sameBytes(announced.devices, roster.devices) || !sameBytes(announced.relays, roster.relays)) {
      scene.flag('one-roster', `the server announced two rosters in round ${round}`);
    }
    announced = roster;
  }

  return {
    sent({ name }, message, evidence) {
      if (message.type === 'roster') return checkAnnounced(message);
      if (message.type !== 'answered' || evidence.relay(name).digest) return;
      const roster = evidence.rosters.get(Buffer.from(message.digest).toString('hex'));
      const fault = roster ? objection(roster, [name]) : 'nobody announced';
      if (fault) scene.flag('sound-roster', `in round ${message.round} relay ${name} answered a roster that ${fault}`);
    },
    // A copy cannot know of a roster that no relay saw. The relays' own rule covers that case.
    serverRestored: () => (announced = undefined),
  };
}
